//! The kernel settings that are needed to forward a packet out of the interface on which it
//! arrived.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use tracing::warn;

use crate::ip::Version;

const ROOT: &str = "/proc/sys/net";
/// The switch that turns forwarding on or off for every interface.
const GLOBAL: &str = "ipv4/ip_forward";
const GLOBAL_IPV6: &str = "ipv6/conf/all/forwarding";

/// A value that the daemon wants below `/proc/sys/net`.
#[derive(Clone, Debug, PartialEq)]
pub struct Sysctl {
    key: String,
    value: &'static str,
    /// Whether the mesh fails without it.
    pub is_needed: bool,
}

impl Sysctl {
    /// The settings for the mesh interfaces with these names.
    pub fn for_mesh(version: Version, interfaces: &[&str]) -> Vec<Sysctl> {
        if version == Version::V6 {
            let of = |&name| {
                let key = format!("ipv6/conf/{name}/accept_redirects");
                [
                    Sysctl::forwarding(version, Some(name)),
                    Sysctl { key, value: "0", is_needed: false },
                ]
            };
            return interfaces.iter().flat_map(of).collect();
        }
        let mut settings = Vec::new();
        for &name in interfaces.iter().chain(&["all"]) {
            let mut want = |key, value, is_needed| {
                settings.push(Sysctl { key: format!("ipv4/conf/{name}/{key}"), value, is_needed });
            };
            if name != "all" {
                want("forwarding", "1", true);
                // A repaired route can lead a packet back through its own source.
                want("accept_local", "1", false);
            }
            want("rp_filter", "0", true);
            want("send_redirects", "0", true);
            // Neighbours on every interface send ARP requests for the node's one address.
            if interfaces.len() > 1 {
                want("arp_ignore", "0", true);
                want("arp_filter", "0", true);
            }
            // No other node sends redirects, so the mesh works without this.
            want("accept_redirects", "0", false);
        }
        settings
    }

    /// Forwarding of the packets that arrive on one interface, or with `None`, on all.
    ///
    /// IPv6 has a switch for one interface only since Linux 6.17, and otherwise takes the one for all.
    pub(super) fn forwarding(version: Version, interface: Option<&str>) -> Sysctl {
        let has_switches =
            version == Version::V4 || path("ipv6/conf/all/force_forwarding").exists();
        let is_global = interface.is_none()
            || !has_switches
            || version == Version::V6 && read(GLOBAL_IPV6).as_deref() == Some("1");
        let key = match (version, interface.filter(|_| !is_global)) {
            (_, None) => version.pick(GLOBAL, GLOBAL_IPV6).into(),
            (Version::V4, Some(name)) => format!("ipv4/conf/{name}/forwarding"),
            (Version::V6, Some(name)) => format!("ipv6/conf/{name}/force_forwarding"),
        };
        Sysctl { key, value: "1", is_needed: true }
    }

    /// Whether the kernel has the value.
    pub fn holds(&self) -> bool {
        read(&self.key).as_deref() == Some(self.value)
    }

    /// Whether this process could write it. Opening the file changes nothing.
    pub fn is_writable(&self) -> bool {
        fs::OpenOptions::new().write(true).open(path(&self.key)).is_ok()
    }

    /// The settings as `sysctl` takes them, where a dot in an interface's name is a slash. A
    /// container is set up before its interfaces exist, so forwarding is asked for on all.
    pub fn listed(settings: &[Sysctl]) -> String {
        let assignments = settings.iter().map(|Sysctl { key, value, .. }| {
            let global = if key.starts_with("ipv6") { GLOBAL_IPV6 } else { GLOBAL };
            let is_global = key.ends_with("forwarding") && read(global).as_deref() != Some("1");
            assignment(if is_global { global } else { key }, value)
        });
        let mut assignments: Vec<_> = assignments.collect();
        assignments.sort_by_key(|it| !it.contains("ip_forward") && !it.contains("all.forwarding"));
        assignments.dedup();
        assignments.join(" ")
    }
}

/// The settings that the daemon has changed. Dropping this restores them.
#[derive(Default)]
pub(super) struct Sysctls {
    wanted: Vec<Sysctl>,
    /// The value that each setting had before the daemon last changed it.
    originals: BTreeMap<String, String>,
    /// What writing `ip_forward` has overwritten.
    overwritten: BTreeMap<String, String>,
}

impl Sysctls {
    /// Gives the kernel the `wanted` values, and restores those that are no longer wanted. The error
    /// names every needed setting that cannot be changed.
    pub fn apply(&mut self, wanted: Vec<Sysctl>) -> Result<()> {
        self.restore(|key| wanted.iter().all(|setting| setting.key != key));
        let (mut undone, mut needed, mut advisable) = (Vec::new(), Vec::new(), Vec::new());
        for setting in wanted.iter().filter(|setting| !setting.holds()) {
            let (is_new, before) = (!self.wanted.contains(setting), read(&setting.key));
            if self.set(setting) {
                undone.extend(before.filter(|_| !is_new).map(|it| assignment(&setting.key, &it)));
            } else if setting.is_needed {
                needed.push(setting.clone());
            } else if is_new {
                advisable.push(setting.clone());
            }
        }
        self.wanted = wanted;
        if !undone.is_empty() {
            warn!(
                "something has set {}, directly or through ip_forward, and the daemon has set that \
                 back because the mesh needs it",
                undone.join(" ")
            );
        }
        let [needed, advisable] = [needed, advisable].map(|settings| Sysctl::listed(&settings));
        ensure!(needed.is_empty(), "cannot write to /proc/sys; first set {needed}");
        if !advisable.is_empty() {
            warn!("cannot write to /proc/sys; it is best to set {advisable}");
        }
        Ok(())
    }

    /// Whether the setting has its value only because of the daemon.
    pub fn has_changed(&self, setting: &Sysctl) -> bool {
        self.originals.contains_key(&setting.key)
    }

    /// Returns whether the setting now has its value.
    fn set(&mut self, Sysctl { key, value, .. }: &Sysctl) -> bool {
        let Some(original) = read(key) else { return false };
        if key == GLOBAL {
            let keys =
                interface_names().into_iter().map(|name| format!("ipv4/conf/{name}/forwarding"));
            let keys = keys.chain(["ipv4/conf/all/accept_redirects".into()]);
            let original =
                |key: String| Some((key.clone(), self.originals.remove(&key).or(read(&key))?));
            self.overwritten = keys.filter_map(original).collect();
        }
        let is_set = write(key, value).is_ok();
        self.originals.extend(is_set.then(|| (key.clone(), original)));
        is_set
    }

    fn restore(&mut self, is_due: impl Fn(&str) -> bool) {
        let mut due: BTreeMap<_, _> = self.originals.extract_if(.., |key, _| is_due(key)).collect();
        if let Some(original) = due.remove(GLOBAL) {
            write_back(GLOBAL, &original);
            due.append(&mut self.overwritten);
        } else if Sysctl::forwarding(Version::V4, None).holds()
            && !self.originals.contains_key(GLOBAL)
        {
            // The owner has turned forwarding on for every interface meanwhile.
            due.retain(|key, _| !(key.starts_with("ipv4") && key.ends_with("/forwarding")));
        }
        due.iter().for_each(|(key, original)| write_back(key, original));
    }
}

impl Drop for Sysctls {
    fn drop(&mut self) {
        self.restore(|_| true);
    }
}

/// The folders below `conf`, which are those of the interfaces, `all` and `default`.
pub(super) fn interface_names() -> Vec<String> {
    let folders = fs::read_dir(path("ipv4/conf")).into_iter().flatten().flatten();
    folders.filter_map(|folder| folder.file_name().into_string().ok()).collect()
}

/// IPv6's switch for all interfaces also makes each of them a router's. That drops the default routes
/// from router advertisements, and ignores further ones. So every interface gets its own value back,
/// and meanwhile has the `accept_ra` of 2 under which its routes stay. Turning the switch off clears
/// every `force_forwarding`, so that is put back too.
fn write(key: &str, value: &str) -> std::io::Result<()> {
    let mut earlier = Vec::new();
    for name in interface_names().iter().filter(|name| key == GLOBAL_IPV6 && *name != "all") {
        let [forwarding, accept_ra, forced] = ["forwarding", "accept_ra", "force_forwarding"]
            .map(|it| format!("ipv6/conf/{name}/{it}"));
        let Some(own) = read(&forwarding) else { continue };
        if own == "0" && read(&accept_ra).as_deref() == Some("1") {
            fs::write(path(&accept_ra), "2")?;
            earlier.push((accept_ra, "1".to_owned()));
        }
        earlier.insert(0, (forwarding, own));
        earlier.extend(read(&forced).map(|own| (forced, own)));
    }
    let result = fs::write(path(key), value);
    earlier.iter().for_each(|(key, own)| write_back(key, own));
    result
}

fn write_back(key: &str, value: &str) {
    if read(key).is_some_and(|now| now != value)
        && let Err(error) = write(key, value)
    {
        warn!("cannot put {value} back in {}: {error}", path(key).display());
    }
}

fn path(key: &str) -> PathBuf {
    Path::new(ROOT).join(key)
}

fn read(key: &str) -> Option<String> {
    fs::read_to_string(path(key)).ok().map(|value| value.trim().to_owned())
}

fn assignment(key: &str, value: &str) -> String {
    let parts: Vec<_> = key.split('/').map(|part| part.replace('.', "/")).collect();
    format!("net.{}={value}", parts.join("."))
}
