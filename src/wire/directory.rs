//! The extensions of the directory, which holds the names and addresses of a mesh's nodes.
//!
//! A name is kept as the bytes that came. Nothing here says that they are a valid name.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut, TryGetError};
use serde::Serialize;

use super::address::address;
use super::extension::array;
use crate::ip::Family;

/// What a node says of itself. Every node passes it on once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct NodeRecord<A: Family = Ipv4Addr> {
    /// The node's address.
    pub address: A,
    /// The hardware address of its first interface, or zeros.
    pub hardware: [u8; 6],
    /// With `address`, identifies this record.
    pub serial: u32,
    /// The distance from the node to the sender.
    pub hops: u8,
    /// How firmly it holds its address: 0 lost, 1 claimed, 2 held, or 3 configured.
    pub tenure: u8,
    /// The percentage of its battery, or 255 on mains.
    pub battery: u8,
    /// What a node that joins the mesh adds to the epoch. It is 0 in later records.
    pub step: u16,
    /// The first address of its subnet.
    pub subnet: A,
    /// The prefix length of that subnet, or 0 if it has none.
    pub subnet_length: u8,
    /// Its name, which may be empty.
    pub name: Vec<u8>,
}

/// Asks the node with a name for its record. Every node passes it on once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct NodeQuery<A: Family = Ipv4Addr> {
    /// The node that asks.
    pub asker: A,
    /// With `asker`, identifies this query.
    pub serial: u32,
    /// The distance from the asker to the sender.
    pub hops: u8,
    /// The name. If it is empty, every node answers.
    pub name: Vec<u8>,
}

impl<A: Family> NodeRecord<A> {
    pub(super) fn decode(data: &mut &[u8]) -> Result<NodeRecord<A>, TryGetError> {
        Ok(NodeRecord {
            address: address(data)?,
            hardware: array(data)?,
            serial: data.try_get_u32()?,
            hops: data.try_get_u8()?,
            tenure: data.try_get_u8()?,
            battery: data.try_get_u8()?,
            step: data.try_get_u16()?,
            subnet: address(data)?,
            subnet_length: data.try_get_u8()?,
            name: std::mem::take(data).to_vec(),
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.address.octets());
        out.extend(self.hardware);
        out.put_u32(self.serial);
        out.extend([self.hops, self.tenure, self.battery]);
        out.put_u16(self.step);
        out.extend(self.subnet.octets());
        out.push(self.subnet_length);
        out.extend(&self.name);
    }
}

impl<A: Family> NodeQuery<A> {
    pub(super) fn decode(data: &mut &[u8]) -> Result<NodeQuery<A>, TryGetError> {
        Ok(NodeQuery {
            asker: address(data)?,
            serial: data.try_get_u32()?,
            hops: data.try_get_u8()?,
            name: std::mem::take(data).to_vec(),
        })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.extend(self.asker.octets());
        out.put_u32(self.serial);
        out.push(self.hops);
        out.extend(&self.name);
    }
}
