//! Checks of the kernel's features, of privileges and of sysctls.

use super::finding::Finding;
use super::subject::Subject;
use crate::ip::{Family, Version};
use crate::linux::inspect::{Sysctl, features, missing_capabilities};
use crate::wire::PORT;

const OLDEST_KERNEL: (u32, u32) = (5, 17);

pub fn check<A: Family>(subject: &Subject<A>, has_daemon: bool) -> Vec<Finding> {
    let missing = missing_capabilities();
    if !missing.is_empty() {
        let cause = format!(
            "this process lacks {}, which the daemon needs, and without which the kernel and the \
             firewall cannot be checked",
            missing.join(" and ")
        );
        let cure =
            "sudo manetctl doctor  # or give a container --cap-add NET_ADMIN --cap-add NET_RAW";
        let finding = if has_daemon { Finding::warning } else { Finding::fault };
        return vec![finding("privileges", cause, cure)];
    }
    let mut findings = kernel_features(A::VERSION);
    findings.extend(sysctls(subject));
    if !has_daemon {
        findings.extend(rivals(A::VERSION));
    }
    findings
}

fn kernel_features(version: Version) -> Vec<Finding> {
    let tun = features::try_tun().err().map(|error| {
        let cure = "modprobe tun  # or give a container --device /dev/net/tun";
        Finding::fault("kernel", format!("/dev/net/tun cannot be opened: {error}"), cure)
    });
    let upgrade = features::kernel_version().filter(|&version| version < OLDEST_KERNEL);
    let upgrade = upgrade.map_or("", |_| "  # after an upgrade to Linux 5.17 or later");
    let watching = features::try_watching(version).err().map(|error| {
        let cure = format!("modprobe -a nf_tables nft_limit nft_log nfnetlink_log{upgrade}");
        Finding::fault("kernel", format!("nftables cannot log packets: {error}"), cure)
    });
    let diverting = features::try_diverting().err().filter(|_| watching.is_none()).map(|error| {
        let cause = format!(
            "nftables cannot divert frames, which multicast and NAT into the mesh need: {error}"
        );
        Finding::warning("kernel", cause, format!("modprobe nft_fwd_netdev{upgrade}"))
    });
    [tun, watching, diverting].into_iter().flatten().collect()
}

/// The daemon sets its sysctls itself, so only those matter that it could not write.
fn sysctls<A: Family>(subject: &Subject<A>) -> Option<Finding> {
    let names: Vec<_> = subject.mesh_devices().map(|device| device.name.as_str()).collect();
    let mut wrong = Sysctl::for_mesh(A::VERSION, &names);
    wrong.retain(|setting| !setting.holds() && !setting.is_writable());
    let finding =
        if wrong.iter().any(|it| it.is_needed) { Finding::fault } else { Finding::warning };
    (!wrong.is_empty()).then(|| {
        let cause = "/proc/sys is read-only, and has values that keep a node from relaying";
        let settings = Sysctl::listed(&wrong);
        finding(
            "sysctl",
            cause,
            format!("sysctl {settings}  # or give a container each with --sysctl"),
        )
    })
}

/// Other programs that hold what the daemon needs.
fn rivals(version: Version) -> Vec<Finding> {
    if features::is_port_taken() {
        let cause =
            format!("UDP port {PORT} is in use, but no daemon answers on the control socket");
        let cure = format!(
            "ss -ulpn sport = :{PORT}  # stop that program, or give its --socket if it is manetd"
        );
        return vec![Finding::fault("programs", cause, cure)];
    }
    let group = |group| {
        let cure = "ss -f netlink -p  # move the program that logs packets, such as ulogd, to another group";
        Finding::fault("programs", format!("another program reads NFLOG group {group}"), cure)
    };
    features::taken_log_groups(version).into_iter().map(group).collect()
}
