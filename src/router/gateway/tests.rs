//! Stories about the ways to 192.0.2.0/24, which lies outside the mesh.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::state::Gateways;
use crate::router::context::Context;
use crate::router::model::{Action, Exit};
use crate::router::settings::Protocol;
use crate::router::table::Table;
use crate::router::testing::*;
use crate::wire::{Body, HopCount, Rreq, find};

const OUTSIDE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 7);
const PREFIX: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(192, 0, 2, 0), 24);

struct Node {
    gateways: Gateways<Ipv4Addr>,
    table: Table<Ipv4Addr>,
    cx: Context<Ipv4Addr>,
}

impl Node {
    fn new(number: u8) -> Node {
        let cx = context(number, Protocol::Aodv);
        Node { gateways: Gateways::new(&cx), table: empty_table(&cx), cx }
    }

    /// A gateway that has just announced the prefix.
    fn gateway(number: u8, cost: u8) -> Node {
        let mut it = Node::new(number);
        it.cx.settings.gateway.cost = cost;
        let _ = it.gateways.set_own(vec![PREFIX], &it.table, &mut it.cx);
        it
    }

    /// Hears a gateway's announcement after it has passed this many relays. Returns the gateways
    /// that it replaces.
    fn hear(&mut self, gateway: &mut Node, relays: u8) -> Vec<Ipv4Addr> {
        let (.., message) = sent_one(&mut gateway.cx);
        let Body::Rreq(rreq) = message.body else { panic!("{message:?}") };
        let rreq = Rreq { hop_count: HopCount(relays), ..rreq };
        self.gateways.on_request(received(2, &message.extensions), &rreq, &mut self.cx);
        self.choose()
    }

    fn choose(&mut self) -> Vec<Ipv4Addr> {
        self.gateways.on_timeout(&self.table, &mut self.cx).0
    }

    fn way_out(&self) -> Ipv4Addr {
        self.gateways.gateway_for(OUTSIDE, &self.cx)
    }
}

#[test]
fn the_gateway_with_the_least_sum_of_hops_and_cost_is_chosen_and_of_equals_the_one_in_use() {
    let mut me = Node::new(ME);
    for (gateway, cost, relays, replaced, chosen) in
        [(8, 0, 3, None, 8), (7, 2, 1, None, 8), (6, 0, 2, Some(node(8)), 6)]
    {
        assert_eq!(me.hear(&mut Node::gateway(gateway, cost), relays), Vec::from_iter(replaced));
        assert_eq!(me.way_out(), node(chosen));
    }
    assert_eq!(me.gateways.gateway_for(node(9), &me.cx), node(9));
}

#[test]
fn the_kernels_exit_follows_the_route_to_the_gateway_and_ends_with_the_announcement() {
    let mut me = Node::new(ME);
    me.hear(&mut Node::gateway(8, 0), 1);
    learn(&mut me.table, received(2, &[]), rrep(8, 10, 1), &mut me.cx);
    me.choose();
    advance(&mut me.cx, 17_999);
    assert!(me.choose().is_empty());
    advance(&mut me.cx, 1);
    assert_eq!(me.choose(), [node(8)]);
    let exits = [Some(Exit::Unrouted), Some(Exit::Via(neighbor(2))), None];
    assert_eq!(actions(&mut me.cx), exits.map(|exit| Action::SetExit { prefix: PREFIX, exit }));
}

#[test]
fn a_farther_gateway_takes_over_from_one_that_cannot_be_reached() {
    let mut me = Node::new(ME);
    me.hear(&mut Node::gateway(8, 0), 1);
    me.hear(&mut Node::gateway(7, 0), 5);
    assert_eq!(me.gateways.on_unreachable(node(8), &me.table, &mut me.cx).0, [node(8)]);
    assert_eq!(me.way_out(), node(7));
}

#[test]
fn a_gateway_announces_itself_every_interval_and_withdraws_its_prefix_when_it_stops() {
    let (mut me, mut gateway) = (Node::new(ME), Node::gateway(8, 0));
    me.hear(&mut gateway, 1);
    next_timer(&mut gateway.cx);
    gateway.choose();
    let (_, ttl, again) = sent_one(&mut gateway.cx);
    assert_eq!((now_ms(&gateway.cx), ttl), (5000, 35));
    assert_eq!(find!(again.extensions, Prefix).unwrap().network, PREFIX.addr());

    assert!(gateway.gateways.shut_down(&mut gateway.cx));
    assert_eq!((me.hear(&mut gateway, 1), me.way_out()), (vec![node(8)], OUTSIDE));
}
