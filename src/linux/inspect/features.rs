//! Whether the kernel has what the daemon needs, and whether other programs hold any of it.

use std::fs;
use std::io;

use netlink_socket2::NetlinkSocket;

use crate::ip::Version;
use crate::linux::nftables::{Hook, Rule, Table};
use crate::linux::{nl80211, numbers, observer};
use crate::wire::PORT;

/// The kernel's major and minor version.
pub fn kernel_version() -> Option<(u32, u32)> {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").ok()?;
    let mut numbers = release.split(|it: char| !it.is_ascii_digit()).map(|it| it.parse().ok());
    numbers.next()?.zip(numbers.next()?)
}

/// Opening the TUN driver makes no device.
pub fn try_tun() -> io::Result<()> {
    fs::OpenOptions::new().read(true).write(true).open("/dev/net/tun").map(drop)
}

/// Whether the kernel would take the rules that watch traffic.
pub fn try_watching(version: Version) -> io::Result<()> {
    let hook = Hook { number: libc::NF_INET_PRE_ROUTING, priority: 0, device: None };
    Table::try_out(
        numbers::netfilter(version),
        hook,
        vec![Rule::default().limit(1, 1).log(0, c"trial")],
    )
}

/// Whether it would take those that divert frames as they leave an interface.
pub fn try_diverting() -> io::Result<()> {
    let hook = Hook { number: libc::NF_NETDEV_EGRESS, priority: 0, device: Some("lo") };
    Table::try_out(libc::NFPROTO_NETDEV, hook, vec![Rule::default().forward_to(1)])
}

/// Whether some socket is bound to the control port.
pub fn is_port_taken() -> bool {
    let local_port = format!(":{PORT:04X}");
    column("udp", 1).chain(column("udp6", 1)).any(|address| address.ends_with(&local_port))
}

/// Those of the daemon's NFLOG groups that some program reads.
pub fn taken_log_groups(version: Version) -> Vec<u16> {
    let groups = column("netfilter/nfnetlink_log", 0).filter_map(|group| group.parse().ok());
    groups.filter(|group| observer::log_groups(version).contains(group)).collect()
}

/// Whether the legacy `iptables`, whose rules nftables does not show, has a filter table.
pub fn has_legacy_filter(version: Version) -> bool {
    column(version.pick("ip_tables_names", "ip6_tables_names"), 0).any(|table| table == "filter")
}

/// The `NL80211_IFTYPE_` mode of an interface, unless it is no Wi-Fi interface.
pub fn wifi_mode(index: u32) -> Option<u32> {
    nl80211::interface_type(&mut NetlinkSocket::new(), index).ok().flatten()
}

fn column(file: &str, place: usize) -> impl Iterator<Item = String> + use<> {
    let table = fs::read_to_string(format!("/proc/thread-self/net/{file}")).unwrap_or_default();
    let cells = table.lines().filter_map(|line| line.split_whitespace().nth(place));
    cells.map(String::from).collect::<Vec<_>>().into_iter()
}
