//! The byte layout of each message.

use bytes::{Buf, BufMut, TryGetError};

use super::address::address;
use super::{
    Body, Extension, HopCount, Message, Rerr, ReverseRreq, Rrep, Rreq, SeqNo, Unreachable,
};
use crate::ip::Family;

const RREQ: u8 = 1;
const RREP: u8 = 2;
const RERR: u8 = 3;
const RREP_ACK: u8 = 4;
const REVERSE_RREQ: u8 = 5;

/// The types of IPv6 are this much higher (draft-perkins-manet-aodv6-01).
const IPV6_TYPES: u8 = 15;

/// Why a datagram is not a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The first byte names no message.
    #[error("unknown message type {0}")]
    UnknownType(u8),
    /// The datagram ends inside a field.
    #[error("the message is cut short")]
    Truncated,
    /// RFC 3561 demands at least one.
    #[error("a route error lists no destination")]
    NoDestinations,
    /// Types from 128 up may not be skipped (RFC 3561, 9).
    #[error("extension {0} is unknown and may not be skipped")]
    MandatoryExtension(u8),
}

impl From<TryGetError> for DecodeError {
    fn from(_: TryGetError) -> DecodeError {
        DecodeError::Truncated
    }
}

// A default type is not inferred. These two names fix it, so that programs for IPv4 need not.
impl Message {
    /// Reads a UDP payload that has come over IPv4. Reserved bits are ignored.
    pub fn decode(bytes: &[u8]) -> Result<Message, DecodeError> {
        Message::from_bytes(bytes)
    }

    /// Writes a UDP payload for IPv4.
    pub fn encode(&self) -> Vec<u8> {
        self.to_bytes()
    }
}

impl<A: Family> Message<A> {
    /// Reads a UDP payload of either family. Reserved bits are ignored.
    pub fn from_bytes(mut bytes: &[u8]) -> Result<Message<A>, DecodeError> {
        let bytes = &mut bytes;
        let kind = bytes.try_get_u8()?;
        let body = match kind.wrapping_sub(A::VERSION.pick(0, IPV6_TYPES)) {
            RREQ => Body::Rreq(Rreq::decode(bytes)?),
            RREP => Body::Rrep(Rrep::decode(bytes)?),
            RERR => Body::Rerr(Rerr::decode(bytes)?),
            RREP_ACK => bytes.try_get_u8().map(|_reserved| Body::RrepAck)?,
            REVERSE_RREQ => Body::ReverseRreq(ReverseRreq::decode(bytes)?),
            _ => return Err(DecodeError::UnknownType(kind)),
        };
        let mut extensions = Vec::new();
        while bytes.has_remaining() {
            extensions.push(Extension::decode(bytes)?);
        }
        Ok(Message { body, extensions })
    }

    /// Writes a UDP payload of either family.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(64);
        match &self.body {
            Body::Rreq(rreq) => rreq.encode(&mut out),
            Body::Rrep(rrep) => rrep.encode(&mut out),
            Body::Rerr(rerr) => rerr.encode(&mut out),
            Body::RrepAck => out.extend([RREP_ACK, 0]),
            Body::ReverseRreq(reverse) => reverse.encode(&mut out),
        }
        out[0] += A::VERSION.pick(0, IPV6_TYPES);
        for extension in &self.extensions {
            extension.encode(&mut out);
        }
        out
    }
}

impl<A: Family> Rreq<A> {
    fn decode(bytes: &mut &[u8]) -> Result<Rreq<A>, DecodeError> {
        let [join, repair, gratuitous, destination_only, unknown_seq] = unpack(bytes.try_get_u8()?);
        let _reserved = bytes.try_get_u8()?;
        let (hop_count, id) = (HopCount(bytes.try_get_u8()?), bytes.try_get_u32()?);
        let [(destination, destination_seq), (originator, originator_seq)] = numbered(bytes)?;
        Ok(Rreq {
            join,
            repair,
            gratuitous,
            destination_only,
            unknown_seq,
            hop_count,
            id,
            destination,
            destination_seq: SeqNo(destination_seq),
            originator,
            originator_seq: SeqNo(originator_seq),
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let flags = pack([
            self.join,
            self.repair,
            self.gratuitous,
            self.destination_only,
            self.unknown_seq,
        ]);
        out.extend([RREQ, flags, 0, self.hop_count.0]);
        out.put_u32(self.id);
        put_numbered(
            out,
            [(self.destination, self.destination_seq.0), (self.originator, self.originator_seq.0)],
        );
    }
}

impl<A: Family> Rrep<A> {
    fn decode(bytes: &mut &[u8]) -> Result<Rrep<A>, DecodeError> {
        let [repair, ack_required] = unpack(bytes.try_get_u8()?);
        let (prefix_size, hop_count) =
            (bytes.try_get_u8()? % A::BITS, HopCount(bytes.try_get_u8()?));
        let [(destination, seq)] = numbered(bytes)?;
        Ok(Rrep {
            repair,
            ack_required,
            prefix_size,
            hop_count,
            destination,
            destination_seq: SeqNo(seq),
            originator: address(bytes)?,
            lifetime_ms: bytes.try_get_u32()?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let flags = pack([self.repair, self.ack_required]);
        out.extend([RREP, flags, self.prefix_size % A::BITS, self.hop_count.0]);
        put_numbered(out, [(self.destination, self.destination_seq.0)]);
        out.extend(self.originator.octets());
        out.put_u32(self.lifetime_ms);
    }
}

impl<A: Family> Rerr<A> {
    fn decode(bytes: &mut &[u8]) -> Result<Rerr<A>, DecodeError> {
        let [no_delete] = unpack(bytes.try_get_u8()?);
        let _reserved = bytes.try_get_u8()?;
        let count = bytes.try_get_u8()?;
        if count == 0 {
            return Err(DecodeError::NoDestinations);
        }
        let unreachable = (0..count)
            .map(|_| {
                let [(destination, seq)] = numbered(bytes)?;
                Ok(Unreachable { destination, seq: SeqNo(seq) })
            })
            .collect::<Result<_, DecodeError>>()?;
        Ok(Rerr { no_delete, unreachable })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let count = u8::try_from(self.unreachable.len()).unwrap_or(u8::MAX);
        out.extend([RERR, pack([self.no_delete]), 0, count]);
        for lost in self.unreachable.iter().take(count.into()) {
            put_numbered(out, [(lost.destination, lost.seq.0)]);
        }
    }
}

impl<A: Family> ReverseRreq<A> {
    fn decode(bytes: &mut &[u8]) -> Result<ReverseRreq<A>, DecodeError> {
        let _reserved = bytes.try_get_u16()?;
        let (hop_count, id) = (HopCount(bytes.try_get_u8()?), bytes.try_get_u32()?);
        let [(destination, seq), (source, reply_time_ms)] = numbered(bytes)?;
        Ok(ReverseRreq {
            hop_count,
            id,
            destination,
            destination_seq: SeqNo(seq),
            source,
            reply_time_ms,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend([REVERSE_RREQ, 0, 0, self.hop_count.0]);
        out.put_u32(self.id);
        put_numbered(
            out,
            [(self.destination, self.destination_seq.0), (self.source, self.reply_time_ms)],
        );
    }
}

/// Reads addresses that each have a number. IPv4 puts each number after its address, and IPv6 puts
/// all numbers first.
fn numbered<A: Family, const N: usize>(bytes: &mut &[u8]) -> Result<[(A, u32); N], TryGetError> {
    let mut pairs = [(A::UNSPECIFIED, 0); N];
    for pair in &mut pairs {
        *pair = (if A::IS_V6 { pair.0 } else { address(bytes)? }, bytes.try_get_u32()?);
    }
    for pair in pairs.iter_mut().filter(|_| A::IS_V6) {
        pair.0 = address(bytes)?;
    }
    Ok(pairs)
}

fn put_numbered<A: Family, const N: usize>(out: &mut Vec<u8>, pairs: [(A, u32); N]) {
    for (address, number) in pairs {
        out.extend(address.octets().into_iter().filter(|_| !A::IS_V6));
        out.put_u32(number);
    }
    out.extend(pairs.into_iter().filter(|_| A::IS_V6).flat_map(|(address, _)| address.octets()));
}

/// Flags as a byte, the first in the highest bit.
pub(super) fn pack<const N: usize>(flags: [bool; N]) -> u8 {
    flags.iter().enumerate().map(|(bit, &set)| u8::from(set) << (7 - bit)).sum()
}

pub(super) fn unpack<const N: usize>(byte: u8) -> [bool; N] {
    std::array::from_fn(|bit| byte & (0x80 >> bit) != 0)
}
