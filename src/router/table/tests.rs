//! Stories about one node's routing table.

use super::entry::Outcome::{Accepted, Refreshed, Refused};
use super::state::Table;
use crate::router::context::Context;
use crate::router::model::{Action, Recipient};
use crate::router::settings::Protocol;
use crate::router::testing::*;
use crate::wire::{Body, Extension, HopCount, Rerr, SeqNo, Unreachable};
use std::net::Ipv4Addr;

fn start(protocol: Protocol) -> (Table<Ipv4Addr>, Context<Ipv4Addr>) {
    let cx = context(ME, protocol);
    (empty_table(&cx), cx)
}

fn kernel_changes(table: &mut Table<Ipv4Addr>) -> Vec<Action> {
    std::iter::from_fn(|| table.next_change()).filter_map(|change| change.action).collect()
}

fn rerr(destination: u8, seq: u32) -> Rerr {
    let lost = Unreachable { destination: node(destination), seq: SeqNo(seq) };
    Rerr { no_delete: false, unreachable: vec![lost] }
}

#[test]
fn a_single_path_gives_way_only_to_a_newer_or_a_shorter_one() {
    let (mut table, mut cx) = start(Protocol::Aodv);
    for (from, seq, hops, outcome, next_hop) in [
        (2, 10, 3, Accepted, 2),
        (3, 9, 1, Refused, 2),
        (3, 10, 3, Refused, 2),
        (2, 10, 3, Refreshed, 2),
        (3, 10, 2, Accepted, 3),
        (4, 11, 8, Accepted, 4),
    ] {
        assert_eq!(learn(&mut table, received(from, &[]), rrep(9, seq, hops), &mut cx), outcome);
        assert_eq!(table.next_hop(node(9)), Some(neighbor(next_hop)));
    }
}

#[test]
fn a_link_disjoint_backup_takes_over_in_one_change_of_the_kernels_route() {
    let (mut table, mut cx) = start(Protocol::Aomdv);
    for (from, last_hop, outcome) in [(2, 7, Accepted), (3, 7, Refused), (4, 8, Accepted)] {
        let named = [Extension::LastHop(node(last_hop))];
        assert_eq!(learn(&mut table, received(from, &named), rrep(9, 10, 2), &mut cx), outcome);
    }
    let route_via = |hop| Action::SetRoute { destination: host(9), next_hop: neighbor(hop) };
    assert_eq!(kernel_changes(&mut table), [route_via(2)]);

    assert_eq!(table.remove_path(host(9), neighbor(2), &mut cx), None);
    assert_eq!(kernel_changes(&mut table), [route_via(4)]);

    let last = table.remove_path(host(9), neighbor(4), &mut cx).unwrap();
    assert_eq!(last.last_hop, Some(node(8)));
    assert_eq!(kernel_changes(&mut table), [Action::RemoveRoute { destination: host(9) }]);
}

#[test]
fn after_advertising_a_hop_count_a_node_accepts_only_paths_from_nearer_neighbours() {
    let (mut table, mut cx) = start(Protocol::Raodv);
    learn(&mut table, received(2, &[]), rrep(9, 10, 1), &mut cx);
    assert_eq!(table.advertise(host(9), None, &cx).unwrap().hop_count, HopCount(2));
    assert_eq!(learn(&mut table, received(3, &[]), rrep(9, 10, 2), &mut cx), Refused);
    assert_eq!(learn(&mut table, received(4, &[]), rrep(9, 10, 1), &mut cx), Accepted);
}

#[test]
fn only_the_next_hops_error_invalidates_a_route_and_reaches_the_precursor() {
    let (mut table, mut cx) = start(Protocol::Aodv);
    learn(&mut table, received(2, &[]), rrep(9, 10, 1), &mut cx);
    table.on_transit((node(5), node(9)), Some(neighbor(3)), false, &cx);

    assert!(table.on_error(neighbor(4), &rerr(9, 20), &mut cx).is_empty());
    assert_eq!(table.on_error(neighbor(2), &rerr(9, 14), &mut cx), [host(9)]);
    table.send_queued_errors(&mut cx);
    let onward = Body::Rerr(rerr(9, 14)).into();
    assert_eq!(sent(&mut cx), [(Recipient::Neighbor(neighbor(3)), 1, onward)]);
    assert_eq!(table.next_hop(node(9)), None);
}

#[test]
fn errors_over_the_rate_limit_leave_together_a_second_later() {
    let (mut table, mut cx) = start(Protocol::Aodv);
    for destination in 10..22 {
        table.report_no_route(node(destination));
        table.send_queued_errors(&mut cx);
    }
    assert_eq!(sent(&mut cx).len(), 10);

    next_timer(&mut cx);
    table.send_queued_errors(&mut cx);
    let unreachable = [rerr(20, 0).unreachable, rerr(21, 0).unreachable].concat();
    let both = Body::Rerr(Rerr { no_delete: false, unreachable });
    assert_eq!((now_ms(&cx), sent_one(&mut cx).2.body), (1000, both));
}

#[test]
fn a_route_outlives_its_last_packet_and_its_entry_outlives_the_route() {
    let (mut table, mut cx) = start(Protocol::Aodv);
    learn(&mut table, received(2, &[]), rrep(9, 10, 1), &mut cx);
    advance(&mut cx, 5000);
    assert_eq!(table.on_route_used(node(ME), node(9), &cx), Some(neighbor(2)));

    let mut state_after = |millis| {
        kernel_changes(&mut table);
        advance(&mut cx, millis);
        table.expire(cx.now, host(9));
        table.get(node(9)).map(|entry| (entry.paths().len(), entry.seq().unwrap().0))
    };
    // ACTIVE_ROUTE_TIMEOUT and one sampling interval are 3.5 s, and DELETE_PERIOD is 15 s.
    let states = [3499, 1, 14_999, 1].map(&mut state_after);
    assert_eq!(states, [Some((1, 10)), Some((0, 11)), Some((0, 11)), None]);
}

#[test]
fn the_sequence_numbers_saved_at_a_stop_shut_out_the_old_paths_after_the_start() {
    let (mut table, mut cx) = start(Protocol::Aodv);
    learn(&mut table, received(2, &[]), rrep(9, 10, 1), &mut cx);
    let memory = table.shut_down(true, &mut cx);
    assert_eq!(Vec::from_iter(memory.known.clone()), [(host(9), SeqNo(11))]);

    let (mut table, mut cx) = start(Protocol::Aodv);
    table.remember(host(9), memory.known[&host(9)], &cx);
    assert_eq!(learn(&mut table, received(3, &[]), rrep(9, 10, 3), &mut cx), Refused);
    assert_eq!(learn(&mut table, received(3, &[]), rrep(9, 11, 3), &mut cx), Accepted);
}
