//! The byte layout of each message.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, TryGetError};

use super::{
    Body, Extension, HopCount, Message, Rerr, ReverseRreq, Rrep, Rreq, SeqNo, Unreachable,
};

const RREQ: u8 = 1;
const RREP: u8 = 2;
const RERR: u8 = 3;
const RREP_ACK: u8 = 4;
const REVERSE_RREQ: u8 = 5;

const PREFIX_SIZE_MASK: u8 = 0x1f;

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

impl Message {
    /// Reads a UDP payload. Reserved bits are ignored.
    pub fn decode(mut bytes: &[u8]) -> Result<Message, DecodeError> {
        let bytes = &mut bytes;
        let body = match bytes.try_get_u8()? {
            RREQ => Body::Rreq(Rreq::decode(bytes)?),
            RREP => Body::Rrep(Rrep::decode(bytes)?),
            RERR => Body::Rerr(Rerr::decode(bytes)?),
            RREP_ACK => bytes.try_get_u8().map(|_reserved| Body::RrepAck)?,
            REVERSE_RREQ => Body::ReverseRreq(ReverseRreq::decode(bytes)?),
            other => return Err(DecodeError::UnknownType(other)),
        };
        let mut extensions = Vec::new();
        while bytes.has_remaining() {
            extensions.push(Extension::decode(bytes)?);
        }
        Ok(Message { body, extensions })
    }

    /// Writes a UDP payload.
    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(64);
        match &self.body {
            Body::Rreq(rreq) => rreq.encode(&mut out),
            Body::Rrep(rrep) => rrep.encode(&mut out),
            Body::Rerr(rerr) => rerr.encode(&mut out),
            Body::RrepAck => out.extend([RREP_ACK, 0]),
            Body::ReverseRreq(reverse) => reverse.encode(&mut out),
        }
        for extension in &self.extensions {
            extension.encode(&mut out);
        }
        out
    }
}

impl Rreq {
    fn decode(bytes: &mut &[u8]) -> Result<Rreq, DecodeError> {
        let [join, repair, gratuitous, destination_only, unknown_seq] = unpack(bytes.try_get_u8()?);
        let _reserved = bytes.try_get_u8()?;
        Ok(Rreq {
            join,
            repair,
            gratuitous,
            destination_only,
            unknown_seq,
            hop_count: HopCount(bytes.try_get_u8()?),
            id: bytes.try_get_u32()?,
            destination: address(bytes)?,
            destination_seq: SeqNo(bytes.try_get_u32()?),
            originator: address(bytes)?,
            originator_seq: SeqNo(bytes.try_get_u32()?),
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
        out.put_u32(self.destination.into());
        out.put_u32(self.destination_seq.0);
        out.put_u32(self.originator.into());
        out.put_u32(self.originator_seq.0);
    }
}

impl Rrep {
    fn decode(bytes: &mut &[u8]) -> Result<Rrep, DecodeError> {
        let [repair, ack_required] = unpack(bytes.try_get_u8()?);
        Ok(Rrep {
            repair,
            ack_required,
            prefix_size: bytes.try_get_u8()? & PREFIX_SIZE_MASK,
            hop_count: HopCount(bytes.try_get_u8()?),
            destination: address(bytes)?,
            destination_seq: SeqNo(bytes.try_get_u32()?),
            originator: address(bytes)?,
            lifetime_ms: bytes.try_get_u32()?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let flags = pack([self.repair, self.ack_required]);
        out.extend([RREP, flags, self.prefix_size & PREFIX_SIZE_MASK, self.hop_count.0]);
        out.put_u32(self.destination.into());
        out.put_u32(self.destination_seq.0);
        out.put_u32(self.originator.into());
        out.put_u32(self.lifetime_ms);
    }
}

impl Rerr {
    fn decode(bytes: &mut &[u8]) -> Result<Rerr, DecodeError> {
        let [no_delete] = unpack(bytes.try_get_u8()?);
        let _reserved = bytes.try_get_u8()?;
        let count = bytes.try_get_u8()?;
        if count == 0 {
            return Err(DecodeError::NoDestinations);
        }
        let unreachable = (0..count)
            .map(|_| {
                Ok(Unreachable { destination: address(bytes)?, seq: SeqNo(bytes.try_get_u32()?) })
            })
            .collect::<Result<_, DecodeError>>()?;
        Ok(Rerr { no_delete, unreachable })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        let count = u8::try_from(self.unreachable.len()).unwrap_or(u8::MAX);
        out.extend([RERR, pack([self.no_delete]), 0, count]);
        for lost in self.unreachable.iter().take(count.into()) {
            out.put_u32(lost.destination.into());
            out.put_u32(lost.seq.0);
        }
    }
}

impl ReverseRreq {
    fn decode(bytes: &mut &[u8]) -> Result<ReverseRreq, DecodeError> {
        let _reserved = bytes.try_get_u16()?;
        Ok(ReverseRreq {
            hop_count: HopCount(bytes.try_get_u8()?),
            id: bytes.try_get_u32()?,
            destination: address(bytes)?,
            destination_seq: SeqNo(bytes.try_get_u32()?),
            source: address(bytes)?,
            reply_time_ms: bytes.try_get_u32()?,
        })
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.extend([REVERSE_RREQ, 0, 0, self.hop_count.0]);
        out.put_u32(self.id);
        out.put_u32(self.destination.into());
        out.put_u32(self.destination_seq.0);
        out.put_u32(self.source.into());
        out.put_u32(self.reply_time_ms);
    }
}

pub(super) fn address(bytes: &mut &[u8]) -> Result<Ipv4Addr, TryGetError> {
    bytes.try_get_u32().map(Ipv4Addr::from)
}

/// Flags as a byte, the first in the highest bit.
pub(super) fn pack<const N: usize>(flags: [bool; N]) -> u8 {
    flags.iter().enumerate().map(|(bit, &set)| u8::from(set) << (7 - bit)).sum()
}

pub(super) fn unpack<const N: usize>(byte: u8) -> [bool; N] {
    std::array::from_fn(|bit| byte & (0x80 >> bit) != 0)
}
