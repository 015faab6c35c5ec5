//! The command line of `manetd`.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use ipnet::{Ipv4Net, Ipv6Net};

use super::config::{Config, LogFormat, LogLevel, METRICS_ADDRESS};
use crate::energy::Percent;
use crate::router::Protocol;
use crate::router::settings::DnsAddress;

/// On-demand routing daemon for Linux mesh networks (AODV, RFC 3561)
///
/// It stays in the foreground and logs to standard error. SIGTERM and SIGINT stop it, and undo its
/// changes to the system. SIGHUP reloads the configuration and the keys. `manetctl check FILE`
/// prints a configuration with its defaults.
#[derive(Clone, Debug, Default, clap::Parser)]
#[command(name = "manetd", version)]
pub struct Flags {
    /// An interface to route on, or a pattern such as 'wl*'; repeat it for several. The first gives the node its address
    #[arg(short, long = "interface", value_name = "NAME", value_delimiter = ',')]
    pub interfaces: Vec<String>,
    /// The addresses of the mesh, such as 10.77.0.0/16 or fd77::/64; give one of each to route both
    #[arg(short, long, value_parser = parse_prefix)]
    pub prefix: Option<Ipv4Net>,
    /// The routing protocol
    #[arg(long, value_name = "NAME", value_parser = protocols())]
    pub protocol: Option<Protocol>,
    /// A configuration file in TOML. Flags override it
    #[arg(short, long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The control socket [default: one for this network namespace, in /run/manetd]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// Where state is kept between runs [default: one for this node, in /var/lib/manetd]
    #[arg(long, value_name = "DIR")]
    pub state_dir: Option<PathBuf>,
    /// Run on a modelled battery that starts at this level
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    pub battery_percent: Option<Percent>,
    /// Authenticate control messages with the keys in this file, one a line in hex
    #[arg(long, value_name = "FILE")]
    pub key_file: Option<PathBuf>,
    /// Authenticate what is sent, but still accept messages that are not
    #[arg(long)]
    pub permissive: bool,
    /// Be a gateway to a prefix outside the mesh, or to 0.0.0.0/0 or ::/0; repeat it for several
    #[arg(long, value_name = "PREFIX", value_parser = parse_prefix, value_delimiter = ',')]
    pub announce: Vec<Ipv4Net>,
    /// Use the gateways to prefixes within this one; 0.0.0.0/0 and ::/0 mean all
    #[arg(long, value_name = "PREFIX", value_parser = parse_prefix, value_delimiter = ',')]
    pub accept: Vec<Ipv4Net>,
    /// Start even if an interface is missing, down or without an address, and wait for it
    #[arg(long)]
    pub wait: bool,
    /// Serve Prometheus metrics, by default on 127.0.0.1:9654
    #[arg(long, value_name = "ADDRESS:PORT", num_args = 0..=1, default_missing_value = METRICS_ADDRESS, value_parser = parse_address)]
    pub metrics: Option<SocketAddr>,
    /// How much to log [default: info]
    #[arg(long, value_name = "LEVEL")]
    pub log: Option<LogLevel>,
    /// How to log [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
}

// The whole command line. Other programs build `Flags` field by field, so it cannot take more flags.
#[allow(missing_docs, reason = "clap would print a doc comment in place of that of `Flags`")]
#[derive(Clone, Debug, Default, clap::Parser)]
#[command(name = "manetd")]
#[non_exhaustive]
pub struct CommandLine {
    #[command(flatten)]
    pub flags: Flags,
    /// Give a link up as soon as the Wi-Fi driver reports a frame that it could not deliver
    #[arg(long)]
    pub link_reports: bool,
    /// Pick an address in the prefix, unless an interface has one
    #[arg(long)]
    pub auto_address: bool,
    /// The name under which programs find this node, as NAME.mesh. {mac} in it stands for the end of the hardware address [default: the host name]
    #[arg(long)]
    pub name: Option<String>,
    /// Where to answer DNS queries for the names of nodes, or `off` [default: 127.0.0.77:53]
    #[arg(long, value_name = "ADDRESS[:PORT]")]
    pub dns: Option<DnsAddress>,
    /// Carry a multicast group across the mesh whatever its TTL, even a link-local one; repeat it for several
    #[arg(long, value_name = "GROUP", value_delimiter = ',')]
    pub carry: Vec<Ipv4Addr>,
    #[arg(skip)]
    pub(super) ipv6: Ipv6Flags,
}

/// The IPv6 values of the flags that take addresses.
#[derive(Clone, Debug, Default)]
pub(super) struct Ipv6Flags {
    pub prefix: Option<Ipv6Net>,
    pub announce: Vec<Ipv6Net>,
    pub accept: Vec<Ipv6Net>,
    pub carry: Vec<Ipv6Addr>,
}

impl From<Flags> for CommandLine {
    fn from(flags: Flags) -> CommandLine {
        CommandLine { flags, ..CommandLine::default() }
    }
}

impl CommandLine {
    /// Reads the configuration file, if one is named, and applies the flags over it.
    pub fn load(&self) -> anyhow::Result<Config> {
        let mut config = Config::with_flags(self.flags.clone())?;
        let settings = &mut config.settings;
        settings.link_reports |= self.link_reports;
        settings.auto_address |= self.auto_address;
        settings.name = self.name.clone().or(settings.name.take());
        settings.dns = self.dns.or(settings.dns);
        if !self.carry.is_empty() {
            settings.multicast.carry = self.carry.clone();
        }
        let Ipv6Flags { prefix, announce, accept, carry } = self.ipv6.clone();
        settings.prefix6 = prefix.or(settings.prefix6);
        for (given, key) in
            [(announce, &mut settings.gateway.announce6), (accept, &mut settings.gateway.accept6)]
        {
            if !given.is_empty() {
                *key = given;
            }
        }
        if !carry.is_empty() {
            settings.multicast.carry6 = carry;
        }
        config.validate()?;
        Ok(config)
    }
}

fn protocols() -> impl TypedValueParser<Value = Protocol> {
    let names = Protocol::ALL.iter().map(|protocol| protocol.name());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<Protocol>())
}

fn parse_prefix(text: &str) -> Result<Ipv4Net, &'static str> {
    text.parse().map_err(|_| "give an IPv4 network with its length, such as 10.77.0.0/16")
}

fn parse_address(text: &str) -> Result<SocketAddr, String> {
    text.parse().map_err(|_| format!("give an IP address and a port, such as {METRICS_ADDRESS}"))
}
