//! What the messages of IGMP and MLD have in common.

use std::net::IpAddr;
use std::time::Duration;

/// The defaults of RFC 3376, section 8, which a query states.
pub const ROBUSTNESS: u8 = 2;
pub const QUERY_INTERVAL: Duration = Duration::from_secs(125);

/// One thing that a message says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Heard {
    Join(IpAddr),
    Leave(IpAddr),
    /// This other router has sent a query.
    Query(IpAddr),
}

impl Heard {
    /// What a record of the latest version says, by its type and its number of sources.
    pub fn in_record(kind: u8, sources: u16, group: IpAddr) -> Heard {
        const MODE_IS_EXCLUDE: u8 = 2;
        const CHANGE_TO_EXCLUDE: u8 = 4;
        const BLOCK_OLD_SOURCES: u8 = 6;
        match kind {
            MODE_IS_EXCLUDE | CHANGE_TO_EXCLUDE => Heard::Join(group),
            _ if kind == BLOCK_OLD_SOURCES || sources == 0 => Heard::Leave(group),
            _ => Heard::Join(group),
        }
    }
}
