//! Extensions (RFC 3561, 9). Ours have types from 64 to 127, which other nodes may skip.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, TryGetError};
use serde::Serialize;

use super::address::{address, addresses, put_addresses};
use super::directory::{NodeQuery, NodeRecord};
use super::group::{GroupPlan, GroupReply, GroupRequest, GroupRoute, JoinRequest};
use super::{
    AckFrequency, Check, Companion, DecodeError, Detour, Flags, Gateway, Position, Prefix, Quality,
    Rank, RepairRequest, Stamp,
};
use crate::ip::Family;

const HELLO_INTERVAL: u8 = 1;
const ENERGY: u8 = 64;
const CONTROL_COUNT: u8 = 65;
const RESIDUAL_TIME: u8 = 66;
const REQUEST_TIME: u8 = 67;
const LAST_HOP: u8 = 68;
const BATTERY_FLOOR: u8 = 69;
const RECORDED_ROUTE: u8 = 70;
const POSITION: u8 = 71;
const REPAIR_REQUEST: u8 = 72;
const REPAIR_REPLY: u8 = 73;
const DETOUR: u8 = 74;
const CHECK: u8 = 75;
const RETRACE: u8 = 76;
const TOKEN: u8 = 77;
const DIGESTS: u8 = 78;
const FLAGS: u8 = 79;
const QUALITY: u8 = 80;
const GROUP_REQUEST: u8 = 81;
const JOIN_REQUEST: u8 = 82;
const GROUP_REPLY: u8 = 83;
const MISSING: u8 = 84;
const GROUP_PLAN: u8 = 85;
const GROUP_ROUTE: u8 = 86;
const GATEWAY: u8 = 87;
const PREFIX: u8 = 88;
const STAMP: u8 = 89;
const MAC: u8 = 90;
const CHALLENGE: u8 = 91;
const RESPONSE: u8 = 92;
const ACK_FREQUENCY: u8 = 93;
const INCOMPLETE: u8 = 94;
const CLAIM: u8 = 95;
const NODE: u8 = 96;
const NODE_QUERY: u8 = 97;
const EPOCH: u8 = 98;
const STALL: u8 = 99;
const WIRE: u8 = 100;
const COMPANION: u8 = 101;
const FIRST_MANDATORY: u8 = 128;

/// The most digests that fit in [`Extension::Digests`].
pub const MAX_DIGESTS: usize = 63;

/// A value that follows the fixed part of any message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
#[serde(tag = "name", content = "value", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Extension<A: Family = Ipv4Addr> {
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
    /// The node before the destination on the advertised path.
    LastHop(A),
    /// Nodes with this percentage of battery or less stay out of the route.
    BatteryFloor(u8),
    /// The recorded route: the nodes after the sender on the advertised path, nearest first.
    Trail(Vec<A>),
    /// Where the sender is and how it moves.
    Fix(Position),
    /// Makes an RREQ a repair request, which asks for a detour around a broken link.
    Help(RepairRequest<A>),
    /// Makes an RREP a repair reply, and gives the sender's exact rank.
    Offer(Rank),
    /// What the relay of a detour knows of the detour's two links.
    Detour(Detour),
    /// A check of a path, on its way to the destination.
    Check(Check<A>),
    /// A check on its way back: the nodes still to pass, the source first.
    Retrace(Vec<A>),
    /// Identifies an RREP, and is echoed in the RREP-ACK. It shows that its sender acknowledges data.
    Token(u8),
    /// Data packets: those that arrived (in an RREP-ACK), or those that a probe lists (in an RREP).
    Digests(Vec<u32>),
    /// Single bits.
    Flags(Flags),
    /// The weak points of the advertised path.
    Quality(Quality),
    /// Makes an RREQ a source's request that discovers the receivers of a group.
    GroupRequest(GroupRequest<A>),
    /// Makes an RREQ a receiver's join request.
    GroupCall(JoinRequest<A>),
    /// Makes an RREP a receiver's reply to a source.
    GroupReply(GroupReply<A>),
    /// The IP ids of the multicast packets that a receiver asks for again.
    Missing(Vec<u16>),
    /// Makes an RREQ a source's forwarding plan.
    GroupPlan(GroupPlan<A>),
    /// One of those routes.
    GroupRoute(GroupRoute<A>),
    /// Makes an RREQ its originator's announcement of the prefixes that it leads to.
    Gateway(Gateway),
    /// One of those prefixes.
    Prefix(Prefix<A>),
    /// What tells an authenticated message from a replay.
    Stamp(Stamp),
    /// The first half of an HMAC-SHA-256 of all before it. There is one for each key.
    Mac([u8; 16]),
    /// Asks the receiver to show which run it is in, by returning this number.
    Challenge(u64),
    /// The number of such a challenge.
    Response(u64),
    /// A type that may be skipped, or a known one whose length does not fit it.
    Opaque {
        /// The type, below 128.
        #[serde(skip)]
        kind: u8,
        /// Up to 255 bytes. Encoding leaves out any more.
        data: Vec<u8>,
    },
    /// How often data is acknowledged.
    AckFrequency(AckFrequency),
    /// The flows to which an acknowledgement's flag `overrun` is limited.
    Incomplete(Vec<u32>),
    /// Makes an RREQ say that its destination's address is in use at this hardware address.
    Claim([u8; 6]),
    /// What a node says of its address and its name.
    Node(NodeRecord<A>),
    /// Asks for such records.
    NodeQuery(NodeQuery<A>),
    /// Stands for the nodes that the sender knows to have joined the mesh.
    Epoch(u64),
    /// Makes an RERR with the N flag a warning of a stalled link, which may go so many more hops.
    Stall(u8),
    /// The microseconds of a round trip that has shown the medium of an RREQ to be a wire.
    Wire(u16),
    /// In a message of IPv4, what its sender has to say under IPv6.
    Companion(Companion),
}

/// The value of the first extension of one kind: `find!(message.extensions, LastHop)`.
macro_rules! find {
    ($extensions:expr, $kind:ident) => {
        $extensions.iter().find_map(|extension| match extension {
            $crate::wire::Extension::$kind(value) => Some(value),
            _ => None,
        })
    };
}
pub(crate) use find;

impl Extension {
    /// Its type on the wire. This name fixes the family, as [`Message::encode`](super::Message::encode) does.
    pub fn kind(&self) -> u8 {
        self.type_number()
    }
}

impl<A: Family> Extension<A> {
    pub(super) fn decode(bytes: &mut &[u8]) -> Result<Extension<A>, DecodeError> {
        let kind = bytes.try_get_u8()?;
        let length = usize::from(bytes.try_get_u8()?);
        let data = bytes.split_off(..length).ok_or(DecodeError::Truncated)?;
        if kind >= FIRST_MANDATORY {
            return Err(DecodeError::MandatoryExtension(kind));
        }
        let mut rest = data;
        Ok(match Extension::known(kind, &mut rest) {
            Ok(Some(extension)) if rest.is_empty() => extension,
            _ => Extension::Opaque { kind, data: data.to_vec() },
        })
    }

    fn known(kind: u8, data: &mut &[u8]) -> Result<Option<Extension<A>>, TryGetError> {
        Ok(Some(match kind {
            HELLO_INTERVAL => Extension::HelloInterval(data.try_get_u32()?),
            ENERGY => Extension::Energy(data.try_get_u64()?),
            CONTROL_COUNT => Extension::ControlCount(data.try_get_u32()?),
            RESIDUAL_TIME => Extension::ResidualTime(data.try_get_u32()?),
            REQUEST_TIME => Extension::RequestTime(data.try_get_u32()?),
            LAST_HOP => Extension::LastHop(address(data)?),
            BATTERY_FLOOR => Extension::BatteryFloor(data.try_get_u8()?),
            RECORDED_ROUTE => Extension::Trail(addresses(data)?),
            POSITION => Extension::Fix(Position {
                position: [data.try_get_i32()?, data.try_get_i32()?, data.try_get_i32()?],
                velocity: [data.try_get_i16()?, data.try_get_i16()?, data.try_get_i16()?],
                range: data.try_get_u16()?,
            }),
            REPAIR_REQUEST => Extension::Help(RepairRequest {
                rank: Rank(data.try_get_u16()?),
                flags: Flags(data.try_get_u8()?),
                targets: addresses(data)?,
            }),
            REPAIR_REPLY => Extension::Offer(Rank(data.try_get_u16()?)),
            DETOUR => Extension::Detour(Detour {
                battery: data.try_get_u8()?,
                range: data.try_get_u8()?,
                stability: [data.try_get_u8()?, data.try_get_u8()?],
                nearness: [data.try_get_u8()?, data.try_get_u8()?],
            }),
            CHECK => {
                Extension::Check(Check { destination: address(data)?, trail: addresses(data)? })
            }
            RETRACE => Extension::Retrace(addresses(data)?),
            TOKEN => Extension::Token(data.try_get_u8()?),
            DIGESTS => Extension::Digests(list(data, |data| data.try_get_u32())?),
            FLAGS => Extension::Flags(Flags(data.try_get_u8()?)),
            QUALITY => Extension::Quality(Quality {
                battery: data.try_get_u8()?,
                loss: data.try_get_u8()?,
                seconds: data.try_get_u8()?,
            }),
            GROUP_REQUEST => Extension::GroupRequest(GroupRequest::decode(data)?),
            JOIN_REQUEST => Extension::GroupCall(JoinRequest::decode(data)?),
            GROUP_REPLY => return Ok(GroupReply::decode(data)?.map(Extension::GroupReply)),
            MISSING => Extension::Missing(list(data, |data| data.try_get_u16())?),
            GROUP_PLAN => return Ok(GroupPlan::decode(data)?.map(Extension::GroupPlan)),
            GROUP_ROUTE => return Ok(GroupRoute::decode(data)?.map(Extension::GroupRoute)),
            GATEWAY => Extension::Gateway(Gateway {
                cost: data.try_get_u8()?,
                seconds: data.try_get_u16()?,
            }),
            PREFIX => {
                Extension::Prefix(Prefix { network: address(data)?, length: data.try_get_u8()? })
            }
            STAMP => Extension::Stamp(Stamp {
                run: data.try_get_u64()?,
                clock: data.try_get_u64()?,
                hardware: array(data)?,
            }),
            MAC => Extension::Mac(array(data)?),
            CHALLENGE => Extension::Challenge(data.try_get_u64()?),
            RESPONSE => Extension::Response(data.try_get_u64()?),
            ACK_FREQUENCY => Extension::AckFrequency(AckFrequency {
                packets: data.try_get_u8()?,
                max_delay_ms: data.try_get_u16()?,
                delay_ms: data.try_get_u16()?,
            }),
            INCOMPLETE => Extension::Incomplete(list(data, |data| data.try_get_u32())?),
            CLAIM => Extension::Claim(array(data)?),
            NODE => Extension::Node(NodeRecord::decode(data)?),
            NODE_QUERY => Extension::NodeQuery(NodeQuery::decode(data)?),
            EPOCH => Extension::Epoch(data.try_get_u64()?),
            STALL => Extension::Stall(data.try_get_u8()?),
            WIRE => Extension::Wire(data.try_get_u16()?),
            COMPANION => Extension::Companion(Companion {
                address: address(data)?,
                message: std::mem::take(data).to_vec(),
            }),
            _ => return Ok(None),
        }))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend([self.type_number(), 0]);
        self.encode_value(out);
        let length = u8::try_from(out.len() - start - 2).unwrap_or(u8::MAX);
        out[start + 1] = length;
        out.truncate(start + 2 + usize::from(length));
    }

    /// The same extension in another family, unless its value holds addresses.
    pub fn in_family<B: Family>(&self) -> Option<Extension<B>> {
        let mut bytes = Vec::new();
        self.encode(&mut bytes);
        let has_addresses = matches!(
            self.type_number(),
            LAST_HOP | RECORDED_ROUTE | REPAIR_REQUEST | CHECK | RETRACE | GROUP_REQUEST
                ..=GROUP_REPLY | GROUP_PLAN | GROUP_ROUTE | PREFIX | NODE | NODE_QUERY | COMPANION
        );
        Extension::decode(&mut &bytes[..]).ok().filter(|_| !has_addresses)
    }

    /// Its type on the wire.
    pub fn type_number(&self) -> u8 {
        match self {
            Extension::HelloInterval(_) => HELLO_INTERVAL,
            Extension::Energy(_) => ENERGY,
            Extension::ControlCount(_) => CONTROL_COUNT,
            Extension::ResidualTime(_) => RESIDUAL_TIME,
            Extension::RequestTime(_) => REQUEST_TIME,
            Extension::LastHop(_) => LAST_HOP,
            Extension::BatteryFloor(_) => BATTERY_FLOOR,
            Extension::Trail(_) => RECORDED_ROUTE,
            Extension::Fix(_) => POSITION,
            Extension::Help(_) => REPAIR_REQUEST,
            Extension::Offer(_) => REPAIR_REPLY,
            Extension::Detour(_) => DETOUR,
            Extension::Check(_) => CHECK,
            Extension::Retrace(_) => RETRACE,
            Extension::Token(_) => TOKEN,
            Extension::Digests(_) => DIGESTS,
            Extension::Flags(_) => FLAGS,
            Extension::Quality(_) => QUALITY,
            Extension::GroupRequest(_) => GROUP_REQUEST,
            Extension::GroupCall(_) => JOIN_REQUEST,
            Extension::GroupReply(_) => GROUP_REPLY,
            Extension::Missing(_) => MISSING,
            Extension::GroupPlan(_) => GROUP_PLAN,
            Extension::GroupRoute(_) => GROUP_ROUTE,
            Extension::Gateway(_) => GATEWAY,
            Extension::Prefix(_) => PREFIX,
            Extension::Stamp(_) => STAMP,
            Extension::Mac(_) => MAC,
            Extension::Challenge(_) => CHALLENGE,
            Extension::Response(_) => RESPONSE,
            Extension::AckFrequency(_) => ACK_FREQUENCY,
            Extension::Incomplete(_) => INCOMPLETE,
            Extension::Claim(_) => CLAIM,
            Extension::Node(_) => NODE,
            Extension::NodeQuery(_) => NODE_QUERY,
            Extension::Epoch(_) => EPOCH,
            Extension::Stall(_) => STALL,
            Extension::Wire(_) => WIRE,
            Extension::Companion(_) => COMPANION,
            Extension::Opaque { kind, .. } => *kind,
        }
    }

    fn encode_value(&self, out: &mut Vec<u8>) {
        match self {
            Extension::HelloInterval(number)
            | Extension::ControlCount(number)
            | Extension::ResidualTime(number)
            | Extension::RequestTime(number) => out.put_u32(*number),
            Extension::Energy(number)
            | Extension::Challenge(number)
            | Extension::Epoch(number)
            | Extension::Response(number) => out.put_u64(*number),
            Extension::LastHop(node) => out.extend(node.octets()),
            Extension::BatteryFloor(byte)
            | Extension::Token(byte)
            | Extension::Stall(byte)
            | Extension::Flags(Flags(byte)) => out.push(*byte),
            Extension::Trail(nodes) | Extension::Retrace(nodes) => put_addresses(out, nodes),
            Extension::Fix(position) => {
                out.extend(position.position.into_iter().flat_map(i32::to_be_bytes));
                out.extend(position.velocity.into_iter().flat_map(i16::to_be_bytes));
                out.put_u16(position.range);
            }
            Extension::Help(request) => {
                out.put_u16(request.rank.0);
                out.push(request.flags.0);
                put_addresses(out, &request.targets);
            }
            Extension::Offer(rank) => out.put_u16(rank.0),
            Extension::Wire(microseconds) => out.put_u16(*microseconds),
            Extension::Detour(detour) => {
                out.extend([[detour.battery, detour.range], detour.stability].concat());
                out.extend(detour.nearness);
            }
            Extension::Check(check) => {
                out.extend(check.destination.octets());
                put_addresses(out, &check.trail);
            }
            Extension::Digests(digests) | Extension::Incomplete(digests) => {
                out.extend(digests.iter().flat_map(|digest| digest.to_be_bytes()));
            }
            Extension::Quality(quality) => {
                out.extend([quality.battery, quality.loss, quality.seconds]);
            }
            Extension::GroupRequest(request) => request.encode(out),
            Extension::GroupCall(request) => request.encode(out),
            Extension::GroupReply(reply) => reply.encode(out),
            Extension::Missing(ids) => out.extend(ids.iter().flat_map(|id| id.to_be_bytes())),
            Extension::GroupPlan(plan) => plan.encode(out),
            Extension::GroupRoute(route) => route.encode(out),
            Extension::Gateway(gateway) => {
                out.push(gateway.cost);
                out.put_u16(gateway.seconds);
            }
            Extension::Prefix(prefix) => {
                out.extend(prefix.network.octets());
                out.push(prefix.length);
            }
            Extension::Stamp(stamp) => {
                out.put_u64(stamp.run);
                out.put_u64(stamp.clock);
                out.extend(stamp.hardware);
            }
            Extension::AckFrequency(frequency) => {
                out.push(frequency.packets);
                out.put_u16(frequency.max_delay_ms);
                out.put_u16(frequency.delay_ms);
            }
            Extension::Claim(hardware) => out.extend(hardware),
            Extension::Node(record) => record.encode(out),
            Extension::NodeQuery(query) => query.encode(out),
            Extension::Mac(mac) => out.extend(mac),
            Extension::Companion(companion) => {
                out.extend(companion.address.octets());
                out.extend(&companion.message);
            }
            Extension::Opaque { data, .. } => out.put_slice(data),
        }
    }
}

pub(super) fn array<const N: usize>(data: &mut &[u8]) -> Result<[u8; N], TryGetError> {
    let mut array = [0; N];
    data.try_copy_to_slice(&mut array).map(|()| array)
}

/// Reads items until the data ends.
pub(super) fn list<T>(
    data: &mut &[u8],
    item: impl Fn(&mut &[u8]) -> Result<T, TryGetError>,
) -> Result<Vec<T>, TryGetError> {
    std::iter::from_fn(|| data.has_remaining().then(|| item(data))).collect()
}
