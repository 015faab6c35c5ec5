//! The matches of `iptables` that nftables carries as opaque structures. Their layouts are those of
//! the kernel's `linux/netfilter/xt_*.h`.

use super::datagram::Datagram;

/// Whether a match holds for the datagram, or `None` if that cannot be told.
pub fn matches(name: &str, revision: u32, info: &[u8], packet: &Datagram) -> Option<bool> {
    let short = |at: usize| info.get(at..)?.first_chunk().map(|&it| u16::from_ne_bytes(it));
    let in_range = |at| Some((short(at)?..=short(at + 2)?).contains(&packet.port));
    match (name, revision) {
        ("comment", _) => Some(true),
        ("tcp" | "icmp" | "icmp6" | "sctp" | "rt", _) => Some(false),
        ("udp", 0) => {
            let inverted = |bit: u8| Some(info.get(8)? & bit != 0);
            Some(in_range(0)? != inverted(1)? && in_range(4)? != inverted(2)?)
        }
        ("multiport", 1) => {
            const MAX_PORTS: usize = 15;
            let (count, starts_range) =
                (usize::from(*info.get(1)?), info.get(2 + 2 * MAX_PORTS..)?);
            let holds = |place: usize| match starts_range.get(place)? {
                0 => Some(short(2 + 2 * place)? == packet.port),
                _ => in_range(2 + 2 * place),
            };
            Some(
                (0..count).any(|it| holds(it) == Some(true))
                    != (*starts_range.get(MAX_PORTS)? != 0),
            )
        }
        ("state", 0) => Some(u32::from_ne_bytes(*info.first_chunk()?) & packet.state as u32 != 0),
        ("conntrack", 2 | 3) => {
            const BY_STATE: u16 = 1;
            let (tests, inverted, states) = (short(146)?, short(148)?, short(150)?);
            let is_in_state = (states & packet.state as u16 != 0) != (inverted & BY_STATE != 0);
            (tests == BY_STATE || tests & BY_STATE != 0 && !is_in_state).then_some(is_in_state)
        }
        ("addrtype", 1) => {
            let flags = u32::from_ne_bytes(*info.get(4..)?.first_chunk()?);
            let holds = |of_destination: bool| {
                let types = short(2 * usize::from(of_destination))?;
                let is_of_type = types >> packet.address_type(of_destination) & 1 != 0;
                Some(types == 0 || is_of_type != (flags >> u32::from(of_destination) & 1 != 0))
            };
            Some(holds(false)? && holds(true)?)
        }
        _ => None,
    }
}
