//! The wire format: pinned bytes, and properties over arbitrary ones.

use std::net::{Ipv4Addr, Ipv6Addr};

use manetd::ip::Family;
use manetd::router::{Envelope, Protocol};
use manetd::wire::{
    AckFrequency, Body, Check, Companion, DecodeError, Detour, Extension, Flags, HopCount, Message,
    NodeQuery, NodeRecord, Position, Quality, Rank, RepairRequest, Rerr, ReverseRreq, Rrep, Rreq,
    SeqNo, Unreachable,
};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::lone::{Lone, node_in as node, rrep_in as rrep, rreq_in as rreq};
use crate::net::packet;

pub fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

/// Each message, with its bytes over IPv4 and over IPv6. `N` stands for the first 15 bytes of a
/// node's IPv6 address.
fn bodies<A: Family>() -> Vec<(Body<A>, Vec<u8>)> {
    let request = Rreq {
        gratuitous: true,
        hop_count: HopCount(3),
        destination_seq: SeqNo(6),
        ..rreq(2, 7, 9)
    };
    let flagged = Rreq {
        join: true,
        repair: true,
        destination_only: true,
        unknown_seq: false,
        ..rreq(2, 7, 9)
    };
    let reverse = ReverseRreq {
        hop_count: HopCount(2),
        id: 7,
        destination: node(9),
        destination_seq: SeqNo(6),
        source: node(2),
        reply_time_ms: 256,
    };
    let unreachable = vec![Unreachable { destination: node(9), seq: SeqNo(6) }];
    let prefix_size = A::VERSION.pick(24, 120);
    let all = [
        (
            Body::Rreq(request),
            "01280003 00000007 0a4d0009 00000006 0a4d0002 00000007",
            "10280003 00000007 00000006 00000007 N09 N02",
        ),
        (
            Body::Rreq(flagged),
            "01d00000 00000007 0a4d0009 00000000 0a4d0002 00000007",
            "10d00000 00000007 00000000 00000007 N09 N02",
        ),
        (
            Body::Rrep(Rrep { ack_required: true, prefix_size, ..rrep(9, 6, 2) }),
            "02401802 0a4d0009 00000006 0a4d0001 00001770",
            "11407802 00000006 N09 N01 00001770",
        ),
        (
            Body::Rerr(Rerr { no_delete: true, unreachable }),
            "03800001 0a4d0009 00000006",
            "12800001 00000006 N09",
        ),
        (Body::RrepAck, "0400", "1300"),
        (
            Body::ReverseRreq(reverse),
            "05000002 00000007 0a4d0009 00000006 0a4d0002 00000100",
            "14000002 00000007 00000006 00000100 N09 N02",
        ),
    ];
    all.map(in_bytes::<A, _>).into()
}

fn in_bytes<A: Family, T>((value, ipv4, ipv6): (T, &str, &str)) -> (T, Vec<u8>) {
    (value, bytes(&A::VERSION.pick(ipv4, ipv6).replace('N', &format!("{:0<30}", "fd77"))))
}

/// The same for each extension.
fn extensions<A: Family>() -> Vec<(Extension<A>, Vec<u8>)> {
    let position = Position { position: [1, -1, 2], velocity: [3, -3, 0], range: 250 };
    let repair =
        RepairRequest { rank: Rank(0x0280), flags: Flags::NO_FLOOD, targets: vec![node(3)] };
    let detour = Detour { battery: 1, range: 2, stability: [3, 4], nearness: [5, 6] };
    let query = NodeQuery { asker: node(2), serial: 7, hops: 3, name: b"ab".into() };
    let record = NodeRecord {
        address: node(9),
        hardware: [2, 0, 0, 0, 0, 9],
        serial: 7,
        hops: 3,
        tenure: 2,
        battery: 40,
        step: 0x0102,
        subnet: A::from_number(node::<A>(1).to_number() + 0x4ff),
        subnet_length: 24,
        name: b"ab".into(),
    };
    let companion = Companion { address: node(2), message: vec![0x13, 0] };
    let alike = [
        (Extension::HelloInterval(1000), "0104 000003e8"),
        (Extension::Energy(5), "4008 0000000000000005"),
        (Extension::ControlCount(5), "4104 00000005"),
        (Extension::ResidualTime(5), "4204 00000005"),
        (Extension::RequestTime(5), "4304 00000005"),
        (Extension::BatteryFloor(20), "4501 14"),
        (Extension::Fix(position), "4714 00000001 ffffffff 00000002 0003 fffd 0000 00fa"),
        (Extension::Offer(Rank(0x0180)), "4902 0180"),
        (Extension::Detour(detour), "4a06 010203040506"),
        (Extension::Token(7), "4d01 07"),
        (Extension::Digests(vec![1, 0xabcd]), "4e08 00000001 0000abcd"),
        (Extension::Incomplete(vec![7, u32::MAX]), "5e08 00000007 ffffffff"),
        (Extension::Claim([2, 0, 0, 0, 0, 9]), "5f06 020000000009"),
        (Extension::Epoch(5), "6208 0000000000000005"),
        (Extension::Stall(7), "6301 07"),
        (Extension::Wire(258), "6402 0102"),
        (
            Extension::AckFrequency(AckFrequency { packets: 4, max_delay_ms: 200, delay_ms: 3 }),
            "5d05 04 00c8 0003",
        ),
        (Extension::Flags(Flags::RETRY), "4f01 80"),
        (Extension::Quality(Quality { battery: 50, loss: 2, seconds: 255 }), "5003 3202ff"),
        (Extension::Opaque { kind: 120, data: vec![1, 2] }, "7802 0102"),
        (Extension::Opaque { kind: 68, data: vec![1] }, "4401 01"),
    ];
    let with_addresses = [
        (Extension::LastHop(node(3)), "4404 0a4d0003", "4410 N03"),
        (Extension::Trail(vec![node(3), node(4)]), "4608 0a4d0003 0a4d0004", "4612 0f N 03 04"),
        (Extension::Help(repair), "4807 0280 10 0a4d0003", "4814 0280 10 0f N 03"),
        (
            Extension::Check(Check { destination: node(9), trail: vec![node(2)] }),
            "4b08 0a4d0009 0a4d0002",
            "4b21 N09 0f N 02",
        ),
        (Extension::Retrace(vec![node(2), node(1)]), "4c08 0a4d0002 0a4d0001", "4c12 0f N 02 01"),
        (
            Extension::Node(record),
            "601a 0a4d0009 020000000009 00000007 03 02 28 0102 0a4d0500 18 6162",
            "6032 N09 020000000009 00000007 03 02 28 0102 fd770000000000000000000000000500 18 6162",
        ),
        (
            Extension::NodeQuery(query),
            "610b 0a4d0002 00000007 03 6162",
            "6117 N02 00000007 03 6162",
        ),
        (Extension::Companion(companion), "6512 N02 1300", "6512 N02 1300"),
    ];
    let alike = alike.map(|(extension, hex)| (extension, hex, hex));
    alike.into_iter().chain(with_addresses).map(in_bytes::<A, _>).collect()
}

#[test]
fn every_message_with_every_extension_has_these_bytes() {
    has_these_bytes::<Ipv4Addr>();
    has_these_bytes::<Ipv6Addr>();
}

fn has_these_bytes<A: Family>() {
    for (body, body_bytes) in bodies::<A>() {
        for (extension, extension_bytes) in extensions() {
            let message = Message::from(body.clone()).with([extension]);
            let expected = [&body_bytes[..], &extension_bytes].concat();
            assert_eq!(message.to_bytes(), expected, "{message:?}");
            assert_eq!(Message::from_bytes(&expected), Ok(message));
        }
    }
}

#[test]
fn a_message_cut_anywhere_is_refused() {
    is_refused_when_cut::<Ipv4Addr>();
    is_refused_when_cut::<Ipv6Addr>();
    assert_eq!(Message::decode(&bytes("0400 4404 0a4d")), Err(DecodeError::Truncated));
    assert_eq!(Message::decode(&bytes("0400 8001 00")), Err(DecodeError::MandatoryExtension(128)));
}

fn is_refused_when_cut<A: Family>() {
    for (_, whole) in bodies::<A>() {
        for length in 0..whole.len() {
            assert_eq!(Message::<A>::from_bytes(&whole[..length]), Err(DecodeError::Truncated));
        }
    }
}

#[test]
fn a_message_of_one_family_is_none_of_the_other() {
    assert!(bodies::<Ipv4Addr>().iter().all(|it| Message::<Ipv6Addr>::from_bytes(&it.1).is_err()));
    assert!(bodies::<Ipv6Addr>().iter().all(|it| Message::decode(&it.1).is_err()));
}

/// A sound message about a few nodes, with a few bytes changed.
fn damaged<A: Family>() -> impl Strategy<Value = Vec<u8>> {
    let parts = (0..bodies::<A>().len(), vec(0..extensions::<A>().len(), 0..4));
    let byte = prop_oneof![0..6_u8, Just(255), any::<u8>()];
    (parts, vec((any::<usize>(), byte), 0..4)).prop_map(|((body, chosen), changes)| {
        let chosen = chosen.into_iter().map(|index| extensions::<A>().swap_remove(index).0);
        let mut bytes = Message::from(bodies().swap_remove(body).0).with(chosen).to_bytes();
        for (at, byte) in changes {
            let at = at % bytes.len();
            bytes[at] = byte;
        }
        bytes
    })
}

macro_rules! properties {
    ($module:ident, $family:ty) => {
        mod $module {
            use super::*;

            proptest! {
                #[test]
                fn whatever_decodes_encodes_to_the_same_message(
                    bytes in prop_oneof![damaged::<$family>(), vec(any::<u8>(), 0..64)],
                ) {
                    encodes_to_the_same::<$family>(&bytes);
                }

                #[test]
                fn no_datagram_upsets_a_router_or_keeps_it_busy_for_ever(
                    protocol in proptest::sample::select(Protocol::ALL),
                    datagrams in vec((2..5_u8, any::<bool>(), damaged::<$family>(), 0.0..0.3), 1..60),
                ) {
                    comes_to_rest::<$family>(protocol, datagrams);
                }
            }
        }
    };
}

properties!(over_ipv4, Ipv4Addr);
properties!(over_ipv6, Ipv6Addr);

fn encodes_to_the_same<A: Family>(bytes: &[u8]) {
    let Ok(message) = Message::<A>::from_bytes(bytes) else { return };
    let again = message.to_bytes();
    // The sender of a list of IPv6 addresses may have shared fewer bytes than it could.
    assert!(again.len() == bytes.len() || A::IS_V6 && again.len() < bytes.len());
    assert_eq!(Message::from_bytes(&again), Ok(message));
}

/// Each datagram is given with its sender, whether it was broadcast, and the pause after it.
fn comes_to_rest<A: Family>(protocol: Protocol, datagrams: Vec<(u8, bool, Vec<u8>, f64)>) {
    let mut me = Lone::<A>::in_family(protocol);
    for (from, broadcast, bytes, pause) in datagrams {
        let envelope = Envelope { from: node::<A>(from).into(), ttl: from, broadcast };
        me.router.handle_datagram(me.now, envelope, &bytes);
        me.router.handle_unrouted(me.now, packet(node(from - 1), node(9), 0, 8));
        me.run(pause);
    }
    me.run(120.0);
    assert_eq!(me.router.poll_timeout(), None);
    assert_eq!(me.router.stats().packets_waiting + me.router.stats().salvage_bytes, 0);
}
