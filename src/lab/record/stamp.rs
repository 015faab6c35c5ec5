//! What test traffic looks like, in namespaces and in virtual time alike.

use bytes::{Buf, BufMut};

/// The port of the first flow. Flows count up from it and stay below the ephemeral ports.
const FIRST_PORT: u16 = 20_000;
const REQUEST: u16 = u16::from_be_bytes(*b"m>");
const RESPONSE: u16 = u16::from_be_bytes(*b"m<");

/// The TTL with which test traffic leaves its sender, which is Linux's default.
pub const TTL: u8 = 64;

/// Which link of its path a packet with this TTL is crossing, or last crossed, from 1.
pub fn hop(ttl: u8) -> u8 {
    TTL.saturating_sub(ttl) + 1
}

/// The UDP or TCP port on which the destination of `flow` listens.
pub fn port(flow: usize) -> u16 {
    FIRST_PORT.saturating_add(u16::try_from(flow).unwrap_or(u16::MAX))
}

/// The inverse of [`port`].
pub fn flow_at(port: u16) -> Option<usize> {
    port.checked_sub(FIRST_PORT).map(usize::from)
}

/// The first eight bytes of a test datagram, which name it. The recorder keeps the send time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// The flow's index in the plan.
    pub flow: usize,
    /// Counts a flow's datagrams from 0. A response has the number of its request.
    pub number: u32,
    /// Whether it travels back from the flow's destination.
    pub response: bool,
}

impl Stamp {
    /// A UDP payload of `size` bytes, or of eight if that is more.
    pub fn payload(self, size: usize) -> Vec<u8> {
        let mut payload = Vec::with_capacity(size);
        payload.put_u16(if self.response { RESPONSE } else { REQUEST });
        payload.put_u16(port(self.flow));
        payload.put_u32(self.number);
        payload.resize(size.max(payload.len()), 0);
        payload
    }

    /// The stamp that `payload` starts with.
    pub fn read(mut payload: &[u8]) -> Option<Stamp> {
        let response = match payload.try_get_u16().ok()? {
            REQUEST => false,
            RESPONSE => true,
            _ => return None,
        };
        let flow = flow_at(payload.try_get_u16().ok()?)?;
        Some(Stamp { flow, number: payload.try_get_u32().ok()?, response })
    }
}
