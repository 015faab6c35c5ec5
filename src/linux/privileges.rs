//! The capabilities that the process needs, which are checked before it changes anything.

use anyhow::{Result, ensure};

/// The advice that an error gives for any missing capability.
pub(super) const ADVICE: &str =
    "run as root, or grant CAP_NET_ADMIN, CAP_NET_RAW and CAP_NET_BIND_SERVICE";

/// The names and bit numbers of the capabilities. CAP_NET_BIND_SERVICE is not checked here, because
/// containers often allow low ports without it.
const NEEDED: [(&str, u32); 2] = [("CAP_NET_ADMIN", 12), ("CAP_NET_RAW", 13)];

/// Fails with the names of the capabilities that are missing, if any are.
pub(super) fn check() -> Result<()> {
    let missing = missing_capabilities();
    ensure!(missing.is_empty(), "this process lacks {}; {ADVICE}", missing.join(" and "));
    Ok(())
}

/// The names of the capabilities that this process lacks.
pub fn missing_capabilities() -> Vec<&'static str> {
    let held = effective().unwrap_or(u64::MAX);
    NEEDED.iter().filter(|(_, bit)| held >> bit & 1 == 0).map(|(name, _)| *name).collect()
}

/// Whether this process may make network namespaces, which takes CAP_SYS_ADMIN.
#[cfg(feature = "lab")]
pub fn may_make_namespaces() -> bool {
    const CAP_SYS_ADMIN: u32 = 21;
    effective().is_none_or(|held| held >> CAP_SYS_ADMIN & 1 == 1)
}

fn effective() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let mask = status.lines().find_map(|line| line.strip_prefix("CapEff:"))?;
    u64::from_str_radix(mask.trim(), 16).ok()
}

/// Asks to be scheduled ahead of ordinary programs, since neighbours time this node's answers.
/// Without CAP_SYS_NICE this does nothing, and neither does it if the user chose a priority.
pub(super) fn raise_priority() {
    // SAFETY: both calls take plain numbers and touch no memory.
    unsafe {
        if libc::getpriority(libc::PRIO_PROCESS, 0) == 0 {
            libc::setpriority(libc::PRIO_PROCESS, 0, -5);
        }
    }
}
