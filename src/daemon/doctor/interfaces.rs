//! Checks of each mesh interface: its state, its address, its mode, and who else manages it.

use std::fs;
use std::path::Path;

use super::finding::Finding;
use super::subject::Subject;
use crate::ip::{Family, Network};
use crate::linux::Device;
use crate::linux::inspect::features;

/// The modes of `linux/nl80211.h` in which a radio talks to its neighbours directly.
const AD_HOC: u32 = 1;
const MESH_POINT: u32 = 7;
const OUTSIDE_A_BSS: u32 = 11;

pub fn check<A: Family>(subject: &Subject<A>) -> Vec<Finding> {
    let unready =
        subject.unready.iter().map(|error| Finding::of_error("interface", &format!("{error:#}")));
    let devices = subject.mesh_devices().flat_map(|device| {
        [bridge(device, subject), mode(device), carrier(device)].into_iter().chain(managers(device))
    });
    unready.chain(devices.flatten()).chain(broadcasts(subject)).collect()
}

fn bridge<A: Family>(
    Device { name, master, .. }: &Device<A>,
    subject: &Subject<A>,
) -> Option<Finding> {
    let master = &subject.devices.iter().find(|device| Some(device.index) == *master)?.name;
    let cause = format!("{name} is a port of {master}, which takes all its frames");
    Some(Finding::fault(
        "interface",
        cause,
        format!("ip link set {name} nomaster  # or route on {master}"),
    ))
}

fn mode<A: Family>(Device { name, index, .. }: &Device<A>) -> Option<Finding> {
    features::wifi_mode(*index)
        .filter(|mode| ![AD_HOC, MESH_POINT, OUTSIDE_A_BSS].contains(mode))?;
    let cause = format!(
        "{name} is not in ad hoc mode, so it reaches other nodes only through an access point"
    );
    let cure = format!(
        "ip link set {name} down && iw dev {name} set type ibss && ip link set {name} up && {}",
        join(name)
    );
    Some(Finding::warning("interface", cause, cure))
}

fn carrier<A: Family>(device @ Device { name, index, .. }: &Device<A>) -> Option<Finding> {
    let cure = match features::wifi_mode(*index) {
        _ if device.has_carrier || !device.is_up => return None,
        Some(AD_HOC) => join(name),
        _ => format!("ip link show {name}  # plug it in, or join a network with it"),
    };
    Some(Finding::fault("interface", format!("{name} has no carrier, so it sends nothing"), cure))
}

fn join(name: &str) -> String {
    format!(
        "iw dev {name} ibss join manet 2412 fixed-freq 02:4d:41:4e:45:54  # or your mesh's name and channel"
    )
}

/// A neighbour takes a broadcast only if it is for the whole prefix or for all hosts, or if the two
/// nodes were set up alike.
fn broadcasts<A: Family>(subject: &Subject<A>) -> impl Iterator<Item = Finding> {
    let odd = subject.ready.iter().filter(|it| {
        !A::IS_V6 && it.broadcast != A::ALL_ONES && it.broadcast != subject.prefix.broadcast()
    });
    odd.map(|interface| {
        let (name, own, length) =
            (&interface.name, interface.addresses[0], subject.prefix.prefix_len());
        let cause = format!(
            "{name} broadcasts to {}, which a node in another part of {} ignores",
            interface.broadcast, subject.prefix
        );
        let cure = format!(
            "ip addr del {own} dev {name} && ip addr add {}/{length} dev {name}",
            own.addr()
        );
        Finding::warning("interface", cause, cure)
    })
}

/// The programs that may change the interface's mode or address at any time. Each keeps a file for
/// the interfaces that it manages.
fn managers<A: Family>(Device { name, index, .. }: &Device<A>) -> [Option<Finding>; 4] {
    let state = |path: String| fs::read_to_string(path).unwrap_or_default();
    let has_line = |text: &str, line| text.lines().any(|it| it == line);
    let finding = |is_managed: bool, program: &str, cure: String| {
        let cause = format!(
            "{program} manages {name}, and may change its mode or remove its address and routes"
        );
        is_managed.then(|| Finding::warning("managers", cause, cure))
    };
    // These files belong to the first network namespace, whose indexes mean nothing in another.
    let is_first = ["/proc/1/ns/net", "/proc/thread-self/ns/net"].map(|it| fs::read_link(it).ok());
    let by_index = |folder: &str| match is_first {
        [Some(ref first), Some(ref own)] if first != own => String::new(),
        _ => state(format!("{folder}/{index}")),
    };
    let (network_manager, networkd) =
        (by_index("/run/NetworkManager/devices"), by_index("/run/systemd/netif/links"));
    let is_waiting_for_lease = ["configuring", "failed"].map(|it| format!("ADMIN_STATE={it}"));
    [
        finding(
            has_line(&network_manager, "managed=true"),
            "NetworkManager",
            format!("nmcli device set {name} managed no"),
        ),
        finding(
            is_waiting_for_lease.iter().any(|line| has_line(&networkd, line)),
            "systemd-networkd",
            format!(
                "printf '[Match]\\nName={name}\\n[Link]\\nUnmanaged=yes\\n' >/etc/systemd/network/05-{name}.network && networkctl reload"
            ),
        ),
        finding(
            Path::new("/run/wpa_supplicant").join(name).exists()
                && features::wifi_mode(*index) != Some(AD_HOC),
            "wpa_supplicant",
            format!("wpa_cli -i {name} terminate"),
        ),
        finding(
            ["", "-4"].iter().any(|it| Path::new(&format!("/run/dhcpcd/{name}{it}.pid")).exists()),
            "dhcpcd",
            format!("dhcpcd --release {name}"),
        ),
    ]
}
