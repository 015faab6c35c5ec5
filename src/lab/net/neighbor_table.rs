//! The machine's limit on ARP entries, which all network namespaces share.

use std::sync::LazyLock;

const KERNEL_DEFAULT: usize = 1024;

static LIMIT: LazyLock<usize> = LazyLock::new(|| {
    let limit = std::fs::read_to_string("/proc/sys/net/ipv4/neigh/default/gc_thresh3");
    limit.ok().and_then(|text| text.trim().parse().ok()).unwrap_or(KERNEL_DEFAULT)
});

/// Only the machine's own network namespace shows the limit, so a process calls this before it
/// leaves that one.
pub fn read_limit() {
    LazyLock::force(&LIMIT);
}

/// The most entries that the table holds.
pub fn limit() -> usize {
    *LIMIT
}
