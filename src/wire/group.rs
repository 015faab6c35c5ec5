//! The extensions of multicast. The fixed part of their message names the group.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, TryGetError};
use serde::{Deserialize, Serialize};

use super::address::{address, addresses, put_addresses};
use crate::ip::Family;

/// The flooded request with which a source discovers the receivers of its group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct GroupRequest<A: Family = Ipv4Addr> {
    /// The source address of the stream's packets.
    pub source: A,
    /// Identifies this discovery round. A later one has a higher number.
    pub serial: u32,
    /// The IP id of the first packet that a new receiver is owed. After the stream's start, that is
    /// the next one that the source will transmit.
    pub next: u16,
    /// The most hops that the stream's packets travel.
    pub reach: u8,
    /// The nodes that this copy has passed, from the source's node to the sender.
    pub trail: Vec<A>,
}

/// The flooded request with which a receiver asks the sources of a group for a discovery round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct JoinRequest<A: Family = Ipv4Addr> {
    /// The node that wants to join.
    pub receiver: A,
    /// With `receiver`, identifies this request.
    pub serial: u32,
    /// The most hops that it still travels, this one included.
    pub reach: u8,
}

/// What a receiver tells a source, back along one route.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct GroupReply<A: Family = Ipv4Addr> {
    /// Why it is sent.
    pub news: GroupReplyKind,
    /// In a stall: the IP id of the last packet of that layer that the receiver knows of.
    pub last: u16,
    /// The serial of the latest plan that the receiver has heard.
    pub plan: u32,
    /// The route, from the source's node to the receiver.
    pub route: Vec<A>,
}

/// Why a [`GroupReply`] is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(into = "&str")]
pub enum GroupReplyKind {
    /// It answers a request, and offers the route.
    Offer,
    /// The route is still there.
    Alive,
    /// The receiver has left the group.
    Leave,
    /// Packets of this layer have stopped coming.
    Stall(Layer),
}

impl From<GroupReplyKind> for &str {
    fn from(kind: GroupReplyKind) -> Self {
        match kind {
            GroupReplyKind::Offer => "offer",
            GroupReplyKind::Alive => "alive",
            GroupReplyKind::Leave => "leave",
            GroupReplyKind::Stall(Layer::Base) => "stall_base",
            GroupReplyKind::Stall(Layer::Upper) => "stall_upper",
        }
    }
}

/// One of the two parts of a stream. Unless the mode is [`Mode::Layers`], all of it is the base.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Layer {
    /// What the primary route carries.
    Base,
    /// What the backup route carries.
    Upper,
}

impl Layer {
    /// Both, in the order of arrays that have a value for each.
    pub const ALL: [Layer; 2] = [Layer::Base, Layer::Upper];
}

/// What a receiver's backup route is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    /// It carries nothing until the primary route fails.
    #[default]
    Standby,
    /// It carries the same packets as the primary route.
    Both,
    /// It carries the upper layer.
    Layers,
}

/// A source's forwarding plan. Its routes follow as [`GroupRoute`]s, and their relays pass it on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct GroupPlan<A: Family = Ipv4Addr> {
    /// The source address of the stream's packets.
    pub source: A,
    /// Names this plan. A later one has a higher number.
    pub serial: u32,
    /// Whether the stream is over.
    pub ended: bool,
    /// Whether the source retransmits packets that a receiver asks for.
    pub repeats: bool,
    /// What the backup routes are for.
    pub mode: Mode,
    /// The IP id of the oldest packet that it could retransmit.
    pub oldest: u16,
    /// The IP id of the next packet that it will transmit.
    pub next: u16,
    /// The IP id of the last packet that it transmitted, for each layer.
    pub last: [u16; 2],
    /// The DSCP values of the upper layer: bit n stands for the value n.
    pub upper: u64,
}

/// One route of a plan. A receiver's primary route comes before its backup.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct GroupRoute<A: Family = Ipv4Addr> {
    /// Whether it carries the base layer, and the upper one.
    pub carries: [bool; 2],
    /// From the source's node to the receiver.
    pub nodes: Vec<A>,
}

impl<A: Family> GroupRequest<A> {
    pub(super) fn decode(data: &mut &[u8]) -> Result<GroupRequest<A>, TryGetError> {
        Ok(GroupRequest {
            source: address(data)?,
            serial: data.try_get_u32()?,
            next: data.try_get_u16()?,
            reach: data.try_get_u8()?,
            trail: addresses(data)?,
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.source.octets());
        out.put_u32(self.serial);
        out.put_u16(self.next);
        out.push(self.reach);
        put_addresses(out, &self.trail);
    }
}

impl<A: Family> JoinRequest<A> {
    pub(super) fn decode(data: &mut &[u8]) -> Result<JoinRequest<A>, TryGetError> {
        let (receiver, serial) = (address(data)?, data.try_get_u32()?);
        Ok(JoinRequest { receiver, serial, reach: data.try_get_u8()? })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.receiver.octets());
        out.put_u32(self.serial);
        out.push(self.reach);
    }
}

impl<A: Family> GroupReply<A> {
    /// `None` for a kind of reply that this version does not know.
    pub(super) fn decode(data: &mut &[u8]) -> Result<Option<GroupReply<A>>, TryGetError> {
        let kind = match data.try_get_u8()? {
            0 => GroupReplyKind::Offer,
            1 => GroupReplyKind::Alive,
            2 => GroupReplyKind::Leave,
            3 => GroupReplyKind::Stall(Layer::Base),
            4 => GroupReplyKind::Stall(Layer::Upper),
            _ => return Ok(None),
        };
        let (last, plan) = (data.try_get_u16()?, data.try_get_u32()?);
        Ok(Some(GroupReply { news: kind, last, plan, route: addresses(data)? }))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.push(match self.news {
            GroupReplyKind::Offer => 0,
            GroupReplyKind::Alive => 1,
            GroupReplyKind::Leave => 2,
            GroupReplyKind::Stall(layer) => 3 + layer as u8,
        });
        out.put_u16(self.last);
        out.put_u32(self.plan);
        put_addresses(out, &self.route);
    }
}

impl<A: Family> GroupPlan<A> {
    /// `None` for flags or a mode that this version does not know.
    pub(super) fn decode(data: &mut &[u8]) -> Result<Option<GroupPlan<A>>, TryGetError> {
        let (source, serial) = (address(data)?, data.try_get_u32()?);
        let Some([ended, repeats]) = two_flags(data.try_get_u8()?) else { return Ok(None) };
        let modes = [Mode::Standby, Mode::Both, Mode::Layers];
        let Some(&mode) = modes.get(usize::from(data.try_get_u8()?)) else { return Ok(None) };
        Ok(Some(GroupPlan {
            source,
            serial,
            ended,
            repeats,
            mode,
            oldest: data.try_get_u16()?,
            next: data.try_get_u16()?,
            last: [data.try_get_u16()?, data.try_get_u16()?],
            upper: data.try_get_u64()?,
        }))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.source.octets());
        out.put_u32(self.serial);
        out.extend([super::codec::pack([self.ended, self.repeats]), self.mode as u8]);
        let ids = [self.oldest, self.next, self.last[0], self.last[1]];
        out.extend(ids.into_iter().flat_map(u16::to_be_bytes));
        out.put_u64(self.upper);
    }
}

impl<A: Family> GroupRoute<A> {
    /// `None` for a layer that this version does not know.
    pub(super) fn decode(data: &mut &[u8]) -> Result<Option<GroupRoute<A>>, TryGetError> {
        let Some(carries) = two_flags(data.try_get_u8()?) else { return Ok(None) };
        Ok(Some(GroupRoute { carries, nodes: addresses(data)? }))
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.push(super::codec::pack(self.carries));
        put_addresses(out, &self.nodes);
    }
}

/// The two highest bits, unless another is set.
fn two_flags(byte: u8) -> Option<[bool; 2]> {
    (byte & 0x3f == 0).then(|| super::codec::unpack(byte))
}
