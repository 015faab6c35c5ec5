//! Reads the command line of `manetd`, on which addresses of both families may stand.
//!
//! The released [`Flags`](super::config::Flags) hold only IPv4. So the four flags that take
//! addresses are parsed here, and their values are then shared out between the families.

use std::net::IpAddr;

use clap::error::ErrorKind;
use clap::{ArgAction, ArgMatches, Command, CommandFactory, FromArgMatches, Parser};
use ipnet::IpNet;

use super::flags::CommandLine;
use crate::ip::{Address, Network};

/// The whole command line.
#[derive(Clone, Debug)]
pub struct Arguments(pub CommandLine);

pub(super) fn parse_network(text: &str) -> Result<IpNet, &'static str> {
    text.parse().map_err(|_| "give a network with its length, such as 10.77.0.0/16 or fd77::/64")
}

/// The one prefix of a family among those that were given.
pub(super) fn only<N: Network<A>, A>(given: &[IpNet]) -> Result<Option<N>, &'static str> {
    match of_family(given)[..] {
        [] => Ok(None),
        [prefix] => Ok(Some(prefix)),
        _ => Err(
            "--prefix is given twice for one version of IP; give at most one of IPv4 and one of IPv6",
        ),
    }
}

fn of_family<N: Network<A>, A>(given: &[IpNet]) -> Vec<N> {
    given.iter().copied().filter_map(N::from_ip).collect()
}

impl CommandFactory for Arguments {
    fn command() -> Command {
        let command = ["prefix", "announce", "accept"].into_iter().fold(
            CommandLine::command(),
            |command, id| {
                command
                    .mut_arg(id, |flag| flag.value_parser(parse_network).action(ArgAction::Append))
            },
        );
        command.mut_arg("carry", |flag| flag.value_parser(clap::value_parser!(IpAddr)))
    }

    fn command_for_update() -> Command {
        Arguments::command()
    }
}

impl FromArgMatches for Arguments {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Arguments, clap::Error> {
        let mut rest = matches.clone();
        let [prefixes, announce, accept] = ["prefix", "announce", "accept"]
            .map(|id| Vec::from_iter(rest.remove_many::<IpNet>(id).into_iter().flatten()));
        let carry = Vec::from_iter(rest.remove_many::<IpAddr>("carry").into_iter().flatten());
        let mut line = CommandLine::from_arg_matches_mut(&mut rest)?;
        let refusal = |cause| clap::Error::raw(ErrorKind::ArgumentConflict, cause);
        let CommandLine { flags, ipv6, .. } = &mut line;
        (flags.prefix, ipv6.prefix) =
            (only(&prefixes).map_err(refusal)?, only(&prefixes).map_err(refusal)?);
        (flags.announce, ipv6.announce) = (of_family(&announce), of_family(&announce));
        (flags.accept, ipv6.accept) = (of_family(&accept), of_family(&accept));
        ipv6.carry = carry.iter().copied().filter_map(Address::from_ip).collect();
        line.carry = carry.into_iter().filter_map(Address::from_ip).collect();
        Ok(Arguments(line))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Arguments::from_arg_matches(matches).map(|new| *self = new)
    }
}

impl Parser for Arguments {}
