//! Stories about directories in a chain, where a frame takes at most a millisecond over a link.

use std::collections::BTreeSet;
use std::ops::Range;

use super::{AddressPicker, Directory, Lookup, PrefixFull};
use crate::router::context::Context;
use crate::router::model::Name;
use crate::router::settings::Protocol;
use crate::router::testing::*;
use crate::wire::Extension;
use std::net::Ipv4Addr;

/// The Ethernet, IP and UDP headers.
const HEADERS: usize = 42;

struct Node {
    directory: Directory<Ipv4Addr>,
    cx: Context<Ipv4Addr>,
}

#[derive(Default)]
struct Chain {
    nodes: Vec<Node>,
    /// A link is named by the place of its second node.
    cut: BTreeSet<usize>,
    millis: u64,
    frames: usize,
    bytes: usize,
    records: usize,
}

fn name(place: usize) -> Name {
    format!("n{place}").parse().unwrap()
}

impl Chain {
    fn of(addresses: Range<u8>, is_automatic: bool) -> Chain {
        let mut chain = Chain::default();
        addresses.for_each(|address| chain.add(address, is_automatic));
        chain
    }

    fn add(&mut self, address: u8, is_automatic: bool) {
        let place = self.nodes.len();
        let mut cx = context(place as u8 + 100, Protocol::Fusion);
        cx.identity.address = node(address);
        advance(&mut cx, self.millis);
        let mut directory = Directory::new(&cx, 1);
        directory.hardware = [2, 0, 0, 0, 0, place as u8];
        directory.set_name(Some(name(place)), &mut cx);
        if is_automatic {
            directory.claim_address(&mut cx);
        }
        self.nodes.push(Node { directory, cx });
    }

    /// Lets time pass, and counts what is sent meanwhile.
    fn run(&mut self, seconds: u64) {
        (self.frames, self.bytes, self.records) = (0, 0, 0);
        for _ in 0..seconds * 1000 {
            self.millis += 1;
            self.nodes.iter_mut().for_each(|node| advance(&mut node.cx, 1));
            (0..self.nodes.len()).for_each(|place| self.step(place));
        }
    }

    fn step(&mut self, place: usize) {
        let Node { directory, cx } = &mut self.nodes[place];
        while cx.timers.pop_due(cx.now).is_some() {
            directory.on_timeout(cx);
        }
        for (_, _, message) in sent(cx) {
            self.frames += 1;
            self.bytes += HEADERS + message.encode().len();
            self.records +=
                message.extensions.iter().filter(|it| matches!(it, Extension::Node(_))).count();
            for (link, hearer) in [(place, place.wrapping_sub(1)), (place + 1, place + 1)] {
                if let Some(node) = self.nodes.get_mut(hearer).filter(|_| !self.cut.contains(&link))
                {
                    _ = node.directory.on_message(&message.extensions, &mut node.cx);
                }
            }
        }
    }

    fn losers(&self) -> Vec<usize> {
        (0..self.nodes.len()).filter(|&at| self.nodes[at].directory.lost_to().is_some()).collect()
    }

    fn resolve(&mut self, name: &Name) -> Lookup<Option<u8>> {
        let Node { directory, cx } = &mut self.nodes[0];
        directory.resolve(name, cx).map(|node| node.map(|node| node.address.octets()[3]))
    }
}

#[test]
fn nodes_with_configured_addresses_speak_only_when_one_is_asked_for() {
    let mut chain = Chain::of(1..6, false);
    chain.run(60);
    assert_eq!((chain.frames, chain.resolve(&name(4))), (0, Lookup::Pending));
    chain.run(10);
    assert_eq!((chain.records, chain.resolve(&name(4))), (5, Lookup::Done(Some(5))));
    assert!(chain.nodes.iter().all(|node| node.cx.timers.next().is_none()));
    chain.run(60);
    assert_eq!((chain.frames, chain.resolve(&name(4))), (0, Lookup::Pending));
}

#[test]
fn an_unknown_name_is_asked_for_three_times_and_many_are_refused() {
    let mut chain = Chain::of(1..4, false);
    assert_eq!(chain.resolve(&name(9)), Lookup::Pending);
    chain.run(3);
    assert_eq!((chain.frames, chain.resolve(&name(9))), (9, Lookup::Pending));
    chain.run(1);
    assert_eq!(chain.resolve(&name(9)), Lookup::Done(None));
    let outcomes = (100..200).map(|place| chain.resolve(&name(place)));
    assert_eq!(outcomes.filter(|it| *it == Lookup::Pending).count(), 31);
}

#[test]
fn an_idle_mesh_that_has_picked_its_addresses_sends_under_10_bytes_a_node_and_second() {
    let mut chain = Chain::of(1..11, true);
    chain.run(20);
    chain.run(300);
    assert_eq!(chain.records, 0);
    assert!((1..10).contains(&(chain.bytes / 10 / 300)), "{} bytes", chain.bytes);
}

#[test]
fn a_node_that_joins_makes_no_other_node_flood_its_record() {
    let mut chain = Chain::of(1..11, true);
    chain.run(70);
    chain.add(11, true);
    chain.run(60);
    assert!((3 * 11..=4 * 11).contains(&chain.records), "{} records", chain.records);
}

#[test]
fn the_newcomer_yields_whichever_hardware_address_is_higher() {
    let mut chain = Chain::of(1..4, true);
    chain.run(10);
    chain.add(1, true);
    chain.run(5);
    assert_eq!(chain.losers(), [3]);
}

#[test]
fn of_two_nodes_that_claim_an_address_at_once_exactly_one_yields() {
    for length in 2..8 {
        let mut chain = Chain::of(1..length, true);
        chain.add(1, true);
        chain.run(10);
        assert_eq!(chain.losers(), [0]);
    }
}

#[test]
fn a_conflict_that_arose_while_a_mesh_was_split_is_found_when_it_heals() {
    for is_automatic in [true, false] {
        let mut chain = Chain::of(1..6, true);
        chain.run(30);
        chain.cut.insert(3);
        chain.add(1, is_automatic);
        chain.run(120);
        assert_eq!(chain.losers(), [] as [usize; 0]);
        chain.cut.clear();
        chain.run(25);
        assert_eq!(chain.losers(), [0]);
    }
}

#[test]
fn a_picker_avoids_the_subnet_and_the_edges_and_depends_on_its_seed_alone() {
    let [prefix, subnet] = ["10.77.0.0/29", "10.77.0.4/30"].map(|it| it.parse().unwrap());
    let pick = |seed| AddressPicker::new(prefix, Some(subnet), &[seed]).pick().unwrap();
    assert_eq!(BTreeSet::from_iter((0..50).map(pick)), [1, 2, 3].map(node).into());
    assert!((0..50).all(|seed| pick(seed) == pick(seed)));
}

#[test]
fn a_prefix_is_full_only_once_a_roll_call_has_shown_that() {
    let prefix = "10.77.0.0/29".parse().unwrap();
    for (leaves, expected) in [(false, Err(PrefixFull(prefix))), (true, Ok(node(1)))] {
        let mut chain = Chain::of(1..7, true);
        chain.run(5);
        chain.add(4, true);
        let Node { directory, cx } = &mut chain.nodes[6];
        _ = directory.roll_call(cx);
        chain.run(10);
        chain.cut.extend(leaves.then_some(1));
        let mut picker = AddressPicker::new(prefix, None, b"seed");
        let outcome = (0..9).find_map(|_| {
            chain.run(1);
            let Node { directory, cx } = &mut chain.nodes[6];
            picker.replacement(directory, cx)
        });
        assert_eq!(outcome, Some(expected));
    }
}
