//! The configuration file, and the flags that override it. `docs/configuration.md` describes every
//! key.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Serialize};

pub use super::arguments::Arguments;
pub use super::flags::{CommandLine, Flags};
use super::sections::Document;
use crate::energy::{Model, Percent};
use crate::ip::link_local::{LINK_LOCAL, SHORTEST_PREFIX};
use crate::ip::{Family, Network};
use crate::linux::Interface;
use crate::router::auth::Key;
use crate::router::settings::of_family;
use crate::router::{Settings, is_outside};
use crate::text;

const VERSION: u32 = 1;
const MAX_FILE_BYTES: u64 = 1 << 20;
pub(super) const METRICS_ADDRESS: &str = "127.0.0.1:9654";

/// Everything that a user can configure.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Config {
    /// The keys that concern this host.
    #[serde(flatten)]
    pub host: Host,
    /// The keys that concern the protocol.
    #[serde(flatten)]
    pub settings: Settings,
    /// The table `battery`, if there is one.
    pub battery: Option<BatteryConfig>,
}

/// Where the daemon routes, and where it keeps its files.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Host {
    /// The version of the file's format.
    pub version: Option<u32>,
    /// The interfaces to route on.
    pub interfaces: Vec<String>,
    /// The addresses of the mesh.
    pub prefix: Option<Ipv4Net>,
    /// A part of the prefix that is attached to this node, and that it answers for.
    pub subnet: Option<Ipv4Net>,
    /// The control socket.
    pub socket: Option<PathBuf>,
    /// Where state is kept between runs.
    pub state_dir: Option<PathBuf>,
    /// Whether the daemon starts although an interface is not ready.
    pub wait: bool,
    /// The file of the keys that authenticate control messages.
    pub key_file: Option<PathBuf>,
    /// Whether messages that are not authenticated are accepted too.
    pub permissive: bool,
    /// Where Prometheus metrics are served, if anywhere.
    pub metrics: Option<SocketAddr>,
    /// How much to log.
    pub log: LogLevel,
    /// How to log.
    pub log_format: LogFormat,
    /// Where positions come from.
    pub gpsd: Option<Gpsd>,
}

/// How much to log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    /// Only what stops the daemon
    Error,
    /// Also what it works around
    Warn,
    /// Also starts, stops and the state of the battery
    #[default]
    Info,
    /// Also each change of route
    Debug,
    /// Also each message
    Trace,
}

/// How to log.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    /// For people
    #[default]
    Text,
    /// One JSON object a line
    Json,
}

/// The table `gpsd`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gpsd {
    /// Where gpsd listens.
    pub address: SocketAddr,
    /// How far this node's radio reaches, in metres.
    pub range: Option<f64>,
}

impl Default for Gpsd {
    fn default() -> Gpsd {
        Gpsd { address: ([127, 0, 0, 1], 2947).into(), range: None }
    }
}

/// The table `battery`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct BatteryConfig {
    /// What powers the node.
    #[serde(flatten)]
    pub supply: Supply,
    /// The modelled battery.
    #[serde(flatten)]
    pub model: Model,
}

/// What powers the node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Supply {
    /// The kind of source.
    pub source: Source,
    /// The level at which a modelled battery starts; full unless given.
    pub percent: Option<Percent>,
    /// A real battery's name in `/sys/class/power_supply`, or its directory.
    pub name: Option<PathBuf>,
}

/// A kind of power source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// Mains power, which never runs out.
    Mains,
    /// A battery that the daemon drains by the node's traffic.
    #[default]
    Model,
    /// A real battery.
    PowerSupply,
}

#[derive(Deserialize)]
struct Versioned {
    version: u32,
}

impl Config {
    /// Reads the file that `flags` name, if any, and applies the flags over it.
    pub fn load(flags: Flags) -> Result<Config> {
        CommandLine::from(flags).load()
    }

    pub(super) fn with_flags(flags: Flags) -> Result<Config> {
        let mut config = flags.config.as_deref().map(Config::read).transpose()?.unwrap_or_default();
        let host = &mut config.host;
        if !flags.interfaces.is_empty() {
            host.interfaces = flags.interfaces;
        }
        host.version = Some(VERSION);
        host.prefix = flags.prefix.or(host.prefix);
        host.socket = flags.socket.or(host.socket.take());
        host.state_dir = flags.state_dir.or(host.state_dir.take());
        host.log = flags.log.unwrap_or(host.log);
        host.log_format = flags.log_format.unwrap_or(host.log_format);
        host.key_file = flags.key_file.or(host.key_file.take());
        host.metrics = flags.metrics.or(host.metrics);
        host.permissive |= flags.permissive;
        host.wait |= flags.wait;
        if !flags.announce.is_empty() {
            config.settings.gateway.announce = flags.announce;
        }
        if !flags.accept.is_empty() {
            config.settings.gateway.accept = flags.accept;
        }
        config.settings.protocol = flags.protocol.unwrap_or(config.settings.protocol);
        if let percent @ Some(_) = flags.battery_percent {
            let supply = Supply { source: Source::Model, percent, name: None };
            config.battery.get_or_insert_default().supply = supply;
        }
        Ok(config)
    }

    /// The mesh's prefix in one family, if the daemon routes that.
    pub fn prefix<A: Family>(&self) -> Option<A::Net> {
        of_family::<A>(&self.host.prefix, &self.settings.prefix6).next()
    }

    /// The node's subnet in one family.
    pub fn subnet<A: Family>(&self) -> Option<A::Net> {
        of_family::<A>(&self.host.subnet, &self.settings.subnet6).next()
    }

    /// Reads the key file, if there is one.
    pub fn keys(&self) -> Result<Vec<Key>> {
        let Some(path) = &self.host.key_file else { return Ok(Vec::new()) };
        // If a user gives the key itself in place of a file name, the key must not appear in a log.
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        ensure!(
            name.len() < 32 || !name.bytes().all(|byte| byte.is_ascii_hexdigit()),
            "the key file's name looks like a key; put the key in a file, and give that"
        );
        let text = text::decode(&text::read_bytes(path, MAX_FILE_BYTES)?);
        Key::parse_all(&text).with_context(|| path.display().to_string())
    }

    fn read(path: &Path) -> Result<Config> {
        let text = text::decode(&text::read_bytes(path, MAX_FILE_BYTES)?);
        let mut config = Config::parse(&text).with_context(|| path.display().to_string())?;
        let Host { socket, state_dir, key_file, .. } = &mut config.host;
        let file = std::path::absolute(path)?;
        for named in [socket, state_dir, key_file].into_iter().flatten() {
            *named = file.parent().unwrap_or(&file).join(&named);
        }
        Ok(config)
    }

    /// Formats the configuration as a file. Values that are derived from others are written as
    /// comments, so that they stay derived when the file is loaded.
    pub fn to_toml(&self) -> Result<String> {
        let given = toml::to_string(self)?;
        let full =
            toml::to_string(&Config { settings: self.settings.spelt_out(), ..self.clone() })?;
        let mut given = given.lines().peekable();
        let mark = |line| given.next_if_eq(&line).map_or_else(|| format!("# {line}"), String::from);
        Ok(full.lines().map(mark).collect::<Vec<_>>().join("\n"))
    }

    /// Reads the text of a file. An error names its line.
    pub fn parse(text: &str) -> Result<Config> {
        text::check_encoding(text)?;
        let mut document = Document::parse(text)?;
        // This comes first, because a later version may have keys that this one does not know.
        if let Ok(Versioned { version }) = toml::from_str(text)
            && version != VERSION
        {
            bail!("the file is of version {version}; this manetd reads version {VERSION}");
        }
        document.separate_ipv6()?;
        let battery = document.take_table("battery")?.map(Document::split).transpose()?;
        let battery = battery.map(|(supply, model)| BatteryConfig { supply, model });
        let (host, settings) = document.split()?;
        Ok(Config { host, settings, battery })
    }

    pub(super) fn validate(&self) -> Result<()> {
        let Host { interfaces, gpsd, .. } = &self.host;
        let (count, max) = (interfaces.len(), Interface::MAX_COUNT);
        ensure!(count <= max, "{count} interfaces are given; give at most {max}");
        for (index, name) in interfaces.iter().enumerate() {
            ensure!(!interfaces[..index].contains(name), "{name} is given twice; give it once");
            if let Err(error) = glob::Pattern::new(name) {
                bail!(
                    "{name} is no valid pattern: {}; give a name, or a pattern such as 'wl*'",
                    error.msg
                );
            }
        }
        if let Some(range) = gpsd.and_then(|gpsd| gpsd.range) {
            ensure!(range.is_finite() && range > 0.0, "gpsd.range is {range}; give metres above 0");
        }
        ensure!(
            self.host.key_file.is_some() || !self.host.permissive,
            "permissive has no meaning without keys; give a key file too"
        );
        self.battery.as_ref().map(BatteryConfig::validate).transpose()?;
        self.settings.validate()?;
        self.validate_family::<Ipv4Addr>()?;
        self.validate_family::<Ipv6Addr>()
    }

    fn validate_family<A: Family>(&self) -> Result<()> {
        let announced = self.settings.gateway.announced::<A>();
        let Some(prefix) = self.prefix::<A>() else {
            // A file may leave all prefixes to the command line.
            let has_other = self.host.prefix.is_some() || self.settings.prefix6.is_some();
            let unused = announced.into_iter().chain(self.subnet::<A>()).find(|_| has_other);
            return unused.map_or(Ok(()), |it| {
                bail!("{it} needs a mesh of {}; add a prefix of that version", A::VERSION)
            });
        };
        validate_prefix::<A>(prefix)?;
        if let Some(subnet) = self.subnet::<A>() {
            ensure!(
                subnet == subnet.trunc()
                    && subnet != prefix
                    && prefix.contains(&subnet)
                    && subnet.prefix_len() < A::BITS,
                "the subnet {subnet} is no part of {prefix}; give a narrower network inside it"
            );
        }
        for announced in announced {
            ensure!(
                is_outside(prefix.into(), announced.into()),
                "{announced} cannot be announced; give unicast addresses outside {prefix}, or for a \
                 part of that use the key subnet"
            );
        }
        Ok(())
    }
}

fn validate_prefix<A: Family>(prefix: A::Net) -> Result<()> {
    let (network, longest) = (prefix.trunc(), A::BITS - 2);
    let cure = format!("give one such as {}", A::VERSION.pick("10.77.0.0/16", "fd77::/64"));
    ensure!(prefix == network, "the prefix {prefix} has host bits set; give {network}");
    ensure!(
        prefix.prefix_len() <= longest,
        "the prefix {prefix} is too small; give a /{longest} or wider"
    );
    let is_unicast = match prefix.into() {
        IpNet::V4(prefix) => {
            let (first, last) = (prefix.network(), prefix.broadcast());
            first.octets()[0] != 0
                && last.octets()[0] < 224
                && !first.is_loopback()
                && !last.is_loopback()
        }
        IpNet::V6(prefix) => {
            ensure!(
                !LINK_LOCAL.contains(&prefix),
                "the prefix {prefix} is link-local, and no router forwards its packets; {cure}"
            );
            ensure!(
                !prefix.addr().is_multicast(),
                "the prefix {prefix} is multicast, so no node can have its addresses; {cure}"
            );
            ensure!(
                prefix.prefix_len() >= SHORTEST_PREFIX,
                "the prefix {prefix} is too wide; give a /{SHORTEST_PREFIX} or narrower"
            );
            prefix.addr().to_bits() >> 48 != 0
        }
    };
    ensure!(is_unicast, "the prefix {prefix} holds addresses that no node can have; {cure}");
    Ok(())
}

impl BatteryConfig {
    /// A modelled battery that starts at `level`.
    pub fn modelled(model: Model, level: Percent) -> BatteryConfig {
        BatteryConfig { supply: Supply { percent: Some(level), ..Supply::default() }, model }
    }

    fn validate(&self) -> Result<()> {
        let Supply { source, percent, name } = &self.supply;
        ensure!(
            name.is_some() == (*source == Source::PowerSupply),
            "battery.name and source = \"power_supply\" go together; give both or neither"
        );
        ensure!(
            percent.is_none() || *source == Source::Model,
            "only a modelled battery starts at battery.percent; remove it, or battery.source"
        );
        self.model.validate()
    }
}
