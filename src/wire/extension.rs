//! Extensions (RFC 3561, 9). Ours have types from 64 to 127, which other nodes may skip.

use bytes::{Buf, BufMut};

use super::DecodeError;

const HELLO_INTERVAL: u8 = 1;
const ENERGY: u8 = 64;
const CONTROL_COUNT: u8 = 65;
const RESIDUAL_TIME: u8 = 66;
const REQUEST_TIME: u8 = 67;
const FIRST_MANDATORY: u8 = 128;

/// A value that follows the fixed part of any message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Extension {
    /// The milliseconds between the sender's HELLOs (RFC 3561, 9.1).
    HelloInterval(u32),
    /// The energy left in the relays of a path, summed, in millijoules.
    Energy(u64),
    /// The control packets that the relays of a path have lately sent and received, summed.
    ControlCount(u32),
    /// The milliseconds until the first relay of a path runs empty; `u32::MAX` for never.
    ResidualTime(u32),
    /// The originator's clock when it asked, in milliseconds. It wraps around.
    RequestTime(u32),
    /// A type that may be skipped, or a known one whose length does not fit it.
    Opaque {
        /// The type, below 128.
        kind: u8,
        /// Up to 255 bytes. Encoding leaves out any more.
        data: Vec<u8>,
    },
}

impl Extension {
    pub(super) fn decode(bytes: &mut &[u8]) -> Result<Extension, DecodeError> {
        let kind = bytes.try_get_u8()?;
        let length = usize::from(bytes.try_get_u8()?);
        let data = bytes.split_off(..length).ok_or(DecodeError::Truncated)?;
        if kind >= FIRST_MANDATORY {
            return Err(DecodeError::MandatoryExtension(kind));
        }
        let opaque = || Extension::Opaque { kind, data: data.to_vec() };
        Ok(Extension::known(kind, data).unwrap_or_else(opaque))
    }

    fn known(kind: u8, mut data: &[u8]) -> Option<Extension> {
        let extension = match kind {
            HELLO_INTERVAL => Extension::HelloInterval(data.try_get_u32().ok()?),
            ENERGY => Extension::Energy(data.try_get_u64().ok()?),
            CONTROL_COUNT => Extension::ControlCount(data.try_get_u32().ok()?),
            RESIDUAL_TIME => Extension::ResidualTime(data.try_get_u32().ok()?),
            REQUEST_TIME => Extension::RequestTime(data.try_get_u32().ok()?),
            _ => return None,
        };
        data.is_empty().then_some(extension)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Extension::HelloInterval(millis) => put(out, HELLO_INTERVAL, &millis.to_be_bytes()),
            Extension::Energy(millijoules) => put(out, ENERGY, &millijoules.to_be_bytes()),
            Extension::ControlCount(packets) => put(out, CONTROL_COUNT, &packets.to_be_bytes()),
            Extension::ResidualTime(millis) => put(out, RESIDUAL_TIME, &millis.to_be_bytes()),
            Extension::RequestTime(millis) => put(out, REQUEST_TIME, &millis.to_be_bytes()),
            Extension::Opaque { kind, data } => put(out, *kind, data),
        }
    }
}

fn put(out: &mut Vec<u8>, kind: u8, data: &[u8]) {
    let length = u8::try_from(data.len()).unwrap_or(u8::MAX);
    out.extend([kind, length]);
    out.put_slice(&data[..length.into()]);
}
