//! The mesh that a host is checked for.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};

use anyhow::{Error, Result, ensure};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::daemon::arguments::{only, parse_network};
use crate::daemon::config::{CommandLine, Config, Flags};
use crate::daemon::control::Status;
use crate::ip::{Family, Network};
use crate::linux::inspect::features;
use crate::linux::{Device, Interface};

/// The configuration that the Debian package installs.
const INSTALLED_CONFIG: &str = "/etc/manetd/manetd.toml";
/// The prefix that is assumed if nothing names one.
const EXAMPLE_PREFIX: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(10, 77, 0, 0), 16);

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A mesh interface, or a pattern [default: those of the daemon, or else the Wi-Fi interfaces]
    #[arg(short, long = "interface", value_name = "NAME", value_delimiter = ',')]
    interfaces: Vec<String>,
    /// The addresses of the mesh [default: that of the daemon, or else of the interface]
    #[arg(short, long, value_parser = parse_network)]
    prefix: Vec<IpNet>,
    /// The daemon's configuration [default: /etc/manetd/manetd.toml, if no daemon runs]
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub struct Subject<A: Family> {
    /// The names or patterns of the mesh interfaces.
    pub names: Vec<String>,
    pub prefix: A::Net,
    /// The node's subnet, and the prefixes that it announces.
    pub attached: Vec<A::Net>,
    /// The mesh interfaces that are ready, and why the others are not.
    pub ready: Vec<Interface<A>>,
    pub unready: Vec<anyhow::Error>,
    /// All interfaces of the host.
    pub devices: Vec<Device<A>>,
}

/// What is known of the mesh in all families.
pub struct Given {
    pub names: Vec<String>,
    pub prefixes: Vec<IpNet>,
    attached: Vec<IpNet>,
}

impl Given {
    /// Arguments go before the daemon's `status`, that before the installed configuration, and that
    /// before a guess.
    pub fn new(
        Args { interfaces, prefix, config }: Args,
        status: Option<&Status<IpAddr>>,
    ) -> Result<Given> {
        let installed =
            Some(Path::new(INSTALLED_CONFIG)).filter(|it| status.is_none() && it.exists());
        let config = config.or(installed.map(Path::to_owned));
        let flags = Flags {
            interfaces,
            prefix: only(&prefix).map_err(Error::msg)?,
            config,
            ..Flags::default()
        };
        let mut command_line = CommandLine::from(flags);
        command_line.ipv6.prefix = only(&prefix).map_err(Error::msg)?;
        let Config { host, settings, .. } = command_line.load()?;

        let widened = |ipv4: Vec<Ipv4Net>, ipv6: Vec<Ipv6Net>| {
            ipv4.into_iter().map(IpNet::V4).chain(ipv6.into_iter().map(IpNet::V6))
        };
        let ipv6 = status.and_then(|it| it.ipv6.as_deref());
        let of_daemon =
            status.map(|it| it.prefix).into_iter().chain(ipv6.map(|it| it.prefix.into()));
        let configured = widened(Vec::from_iter(host.prefix), Vec::from_iter(settings.prefix6));
        let mut prefixes = [prefix, configured.collect(), of_daemon.collect()]
            .into_iter()
            .find(|it| !it.is_empty())
            .unwrap_or_default();

        let given = Some(host.interfaces).filter(|names| !names.is_empty());
        let names = given.or(status.map(|status| status.interfaces.clone()));
        let (devices, devices6) = (Device::<Ipv4Addr>::list()?, Device::<Ipv6Addr>::list()?);
        let names = names.unwrap_or_else(|| match prefixes.first() {
            Some(&IpNet::V6(prefix)) => likely_interfaces(&devices6, prefix),
            Some(&IpNet::V4(prefix)) => likely_interfaces(&devices, prefix),
            None => likely_interfaces(&devices, EXAMPLE_PREFIX),
        });
        ensure!(
            !names.is_empty(),
            "no daemon runs, and no interface looks like a mesh interface; give --interface"
        );
        if prefixes.is_empty() {
            let likely = likely_prefix(&devices, &names).or(likely_prefix(&devices6, &names));
            prefixes.push(likely.unwrap_or(EXAMPLE_PREFIX.into()));
        }

        let mut attached =
            Vec::from_iter(widened(settings.gateway.announce, settings.gateway.announce6));
        attached.extend(widened(Vec::from_iter(host.subnet), Vec::from_iter(settings.subnet6)));
        attached.extend(status.iter().flat_map(|it| it.announces.iter().chain(&it.subnet)));
        attached.extend(
            ipv6.iter()
                .flat_map(|it| it.announces.iter().chain(&it.subnet))
                .map(|&it| IpNet::V6(it)),
        );
        Ok(Given { names, prefixes, attached })
    }
}

impl<A: Family> Subject<A> {
    pub fn new(given: &Given, prefix: A::Net) -> Result<Subject<A>> {
        let attached = given.attached.iter().copied().filter_map(A::Net::from_ip).collect();
        let (ready, unready) = Interface::ready_for(&given.names, prefix);
        Ok(Subject {
            names: given.names.clone(),
            prefix,
            attached,
            ready,
            unready,
            devices: Device::list()?,
        })
    }

    /// The devices that the names match, whether or not they are ready.
    pub fn mesh_devices(&self) -> impl Iterator<Item = &Device<A>> {
        let is_ready = |device: &Device<A>| self.ready.iter().any(|it| it.index == device.index);
        self.devices.iter().filter(move |it| is_ready(it) || self.names.contains(&it.name))
    }

    /// Addresses that other nodes of the mesh could have.
    pub fn other_nodes(&self) -> impl Iterator<Item = A> {
        let is_free = |address: &A| self.devices.iter().all(|it| !it.has_address(*address));
        self.prefix.nodes().filter(is_free)
    }
}

/// Those with an address in the prefix, or else those that look like Wi-Fi interfaces.
fn likely_interfaces<A: Family>(devices: &[Device<A>], prefix: A::Net) -> Vec<String> {
    let in_prefix =
        |device: &Device<A>| device.addresses.iter().any(|it| prefix.contains(&it.0.addr()));
    let is_wifi = |device: &Device<A>| {
        device.name.starts_with("wl") || features::wifi_mode(device.index).is_some()
    };
    let has_any = devices.iter().any(in_prefix);
    let likely =
        devices.iter().filter(|device| if has_any { in_prefix(device) } else { is_wifi(device) });
    likely.map(|device| device.name.clone()).collect()
}

/// The network of the first address, or the /16 or /64 around one that has no network.
fn likely_prefix<A: Family>(devices: &[Device<A>], names: &[String]) -> Option<IpNet> {
    let named = devices.iter().filter(|device| names.iter().any(|name| device.matches(name)));
    let &(address, _) = named.flat_map(|device| &device.addresses).next()?;
    let length = Some(address.prefix_len()).filter(|&it| it <= A::BITS - 2).unwrap_or(A::BITS / 2);
    Some(A::Net::new(address.addr(), length).ok()?.trunc().into())
}
