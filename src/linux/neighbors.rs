//! Neighbours' hardware addresses, learned from their control messages.
//!
//! The addresses identify the previous hop of a data packet. They are also entered in the kernel's
//! ARP table, which saves a round trip on each hop of a new route. That also lets a restored link
//! work at once: ARP would retry only once a second, and queue every packet for the neighbour
//! meanwhile. Under IPv6 the same holds for neighbour discovery.

use std::collections::VecDeque;
use std::io;

use netlink_bindings::rt_neigh::{Ndmsg, Request};
use netlink_socket2::NetlinkSocket;

use super::numbers;
use crate::ip::Family;
use crate::ip::link_local::on_link;
use crate::router::{InterfaceId, Neighbor};

/// An Ethernet or 802.11 address.
pub(super) type Mac = [u8; 6];

pub(super) struct Neighbors<A: Family> {
    netlink: NetlinkSocket,
    /// The neighbour that was heard most recently comes first.
    known: VecDeque<Known<A>>,
    capacity: usize,
    prefix: A::Net,
}

struct Known<A: Family> {
    neighbor: Neighbor<A>,
    mac: Mac,
    /// Whether it was heard after the kernel was last told of it.
    fresh: bool,
    /// The hardware address in a static ARP entry, if an administrator has made one.
    pinned: Option<Mac>,
}

impl<A: Family> Neighbors<A> {
    /// Beyond `capacity`, the neighbour heard longest ago is forgotten.
    pub fn new(capacity: usize, prefix: A::Net) -> Neighbors<A> {
        Neighbors { netlink: NetlinkSocket::new(), known: VecDeque::new(), capacity, prefix }
    }

    /// Notes a control message from `neighbor`. Returns whether it had another hardware address.
    pub fn heard(&mut self, neighbor: Neighbor<A>, mac: Mac) -> bool {
        let place = self.known.iter().position(|known| known.neighbor == neighbor);
        let before = place.and_then(|place| self.known.remove(place));
        let pinned = before.as_ref().and_then(|known| known.pinned);
        self.known.push_front(Known { neighbor, mac, fresh: true, pinned });
        self.known.truncate(self.capacity);
        before.is_some_and(|known| known.mac != mac)
    }

    /// Forgets the neighbours on an interface that has gone.
    pub fn forget(&mut self, interface: InterfaceId) {
        self.known.retain(|known| known.neighbor.interface != interface);
    }

    /// The hardware address to which frames for `neighbor` go, if it is known.
    pub fn hardware(&self, neighbor: Neighbor<A>) -> Option<Mac> {
        self.known.iter().find(|it| it.neighbor == neighbor).map(|it| it.pinned.unwrap_or(it.mac))
    }

    /// The neighbour that has `mac`.
    pub fn identify(&self, interface: InterfaceId, mac: Mac) -> Option<Neighbor<A>> {
        let is_it = |known: &&Known<A>| known.mac == mac && known.neighbor.interface == interface;
        self.known.iter().find(is_it).map(|known| known.neighbor)
    }

    /// Confirms `neighbor` to the kernel, if it was heard since the last time.
    ///
    /// Call this only for neighbours in use, because all namespaces share one small ARP table.
    pub fn confirm(&mut self, neighbor: Neighbor<A>, device: u32) -> io::Result<()> {
        let is_due = |known: &&mut Known<A>| known.fresh && known.neighbor == neighbor;
        let Some(known) = self.known.iter_mut().find(is_due) else { return Ok(()) };
        known.fresh = false;
        let address = on_link(self.prefix, neighbor.address);
        known.pinned = static_entry(&mut self.netlink, device, address)?;
        if known.pinned.is_some() {
            return Ok(());
        }
        set(&mut self.netlink, (device, address), known.mac, libc::NUD_REACHABLE)
    }
}

fn header<A: Family>(device: u32, ndm_state: u16) -> Ndmsg {
    let (ndm_family, ndm_ifindex) = (numbers::family(A::VERSION), device as i32);
    Ndmsg { ndm_family, ndm_ifindex, ndm_state, ..Default::default() }
}

/// The hardware address in an ARP entry that never expires.
fn static_entry<A: Family>(
    netlink: &mut NetlinkSocket,
    device: u32,
    address: A,
) -> io::Result<Option<Mac>> {
    let mut request = Request::new().op_getneigh_do(&header::<A>(device, 0));
    request.encode().push_dst(address.to_ip());
    let mut reply = netlink.request(&request)?;
    let entry = reply.recv_one().ok();
    let entry = entry.filter(|(it, _)| it.ndm_state & (libc::NUD_PERMANENT | libc::NUD_NOARP) != 0);
    Ok(entry.and_then(|(_, fields)| fields.get_lladdr().ok()?.try_into().ok()))
}

/// Adds or replaces an ARP entry, in one of the `NUD_` states.
pub(super) fn set<A: Family>(
    netlink: &mut NetlinkSocket,
    (device, address): (u32, A),
    mac: Mac,
    state: u16,
) -> io::Result<()> {
    let request = Request::new().set_create().set_replace();
    let mut request = request.op_newneigh_do(&header::<A>(device, state));
    request.encode().push_dst(address.to_ip()).push_lladdr(&mac);
    Ok(netlink.request(&request)?.recv_ack()?)
}

/// Removes an ARP entry, if it and its interface are still there.
pub(super) fn remove<A: Family>(netlink: &mut NetlinkSocket, (device, address): (u32, A)) {
    let mut request = Request::new().op_delneigh_do(&header::<A>(device, 0));
    request.encode().push_dst(address.to_ip());
    _ = netlink.request(&request).map(|mut reply| reply.recv_ack());
}
