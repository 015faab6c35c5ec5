//! The wire format: pinned bytes, and properties over arbitrary ones.

use manetd::router::{Envelope, Protocol};
use manetd::wire::{
    AckFrequency, Body, Check, DecodeError, Detour, Extension, Flags, HopCount, Message, NodeQuery,
    NodeRecord, Position, Quality, Rank, RepairRequest, Rerr, ReverseRreq, Rrep, Rreq, SeqNo,
};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::lone::{Lone, node, rerr, rrep, rreq};
use crate::net::packet;

pub fn bytes(hex: &str) -> Vec<u8> {
    let digits = hex.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

fn bodies() -> Vec<(Body, &'static str)> {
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
    vec![
        (Body::Rreq(request), "01280003 00000007 0a4d0009 00000006 0a4d0002 00000007"),
        (Body::Rreq(flagged), "01d00000 00000007 0a4d0009 00000000 0a4d0002 00000007"),
        (
            Body::Rrep(Rrep { ack_required: true, prefix_size: 24, ..rrep(9, 6, 2) }),
            "02401802 0a4d0009 00000006 0a4d0001 00001770",
        ),
        (Body::Rerr(Rerr { no_delete: true, ..rerr(9, 6) }), "03800001 0a4d0009 00000006"),
        (Body::RrepAck, "0400"),
        (Body::ReverseRreq(reverse), "05000002 00000007 0a4d0009 00000006 0a4d0002 00000100"),
    ]
}

fn extensions() -> Vec<(Extension, &'static str)> {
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
        subnet: [10, 77, 5, 0].into(),
        subnet_length: 24,
        name: b"ab".into(),
    };
    vec![
        (Extension::HelloInterval(1000), "0104 000003e8"),
        (Extension::Energy(5), "4008 0000000000000005"),
        (Extension::ControlCount(5), "4104 00000005"),
        (Extension::ResidualTime(5), "4204 00000005"),
        (Extension::RequestTime(5), "4304 00000005"),
        (Extension::LastHop(node(3)), "4404 0a4d0003"),
        (Extension::BatteryFloor(20), "4501 14"),
        (Extension::Trail(vec![node(3), node(4)]), "4608 0a4d0003 0a4d0004"),
        (Extension::Fix(position), "4714 00000001 ffffffff 00000002 0003 fffd 0000 00fa"),
        (Extension::Help(repair), "4807 0280 10 0a4d0003"),
        (Extension::Offer(Rank(0x0180)), "4902 0180"),
        (Extension::Detour(detour), "4a06 010203040506"),
        (
            Extension::Check(Check { destination: node(9), trail: vec![node(2)] }),
            "4b08 0a4d0009 0a4d0002",
        ),
        (Extension::Retrace(vec![node(2), node(1)]), "4c08 0a4d0002 0a4d0001"),
        (Extension::Token(7), "4d01 07"),
        (Extension::Digests(vec![1, 0xabcd]), "4e08 00000001 0000abcd"),
        (Extension::Incomplete(vec![7, u32::MAX]), "5e08 00000007 ffffffff"),
        (Extension::Claim([2, 0, 0, 0, 0, 9]), "5f06 020000000009"),
        (
            Extension::Node(record),
            "601a 0a4d0009 020000000009 00000007 03 02 28 0102 0a4d0500 18 6162",
        ),
        (Extension::NodeQuery(query), "610b 0a4d0002 00000007 03 6162"),
        (Extension::Epoch(5), "6208 0000000000000005"),
        (Extension::Stall(7), "6301 07"),
        (
            Extension::AckFrequency(AckFrequency { packets: 4, max_delay_ms: 200, delay_ms: 3 }),
            "5d05 04 00c8 0003",
        ),
        (Extension::Flags(Flags::RETRY), "4f01 80"),
        (Extension::Quality(Quality { battery: 50, loss: 2, seconds: 255 }), "5003 3202ff"),
        (Extension::Opaque { kind: 120, data: vec![1, 2] }, "7802 0102"),
        (Extension::Opaque { kind: 68, data: vec![1] }, "4401 01"),
    ]
}

#[test]
fn every_message_with_every_extension_has_these_bytes() {
    for (body, body_hex) in bodies() {
        for (extension, extension_hex) in extensions() {
            let message = Message::from(body.clone()).with([extension]);
            let expected = bytes(&format!("{body_hex}{extension_hex}"));
            assert_eq!(message.encode(), expected);
            assert_eq!(Message::decode(&expected), Ok(message));
        }
    }
}

#[test]
fn a_message_cut_anywhere_is_refused() {
    for (_, hex) in bodies() {
        let whole = bytes(hex);
        for length in 0..whole.len() {
            assert_eq!(Message::decode(&whole[..length]), Err(DecodeError::Truncated));
        }
    }
    assert_eq!(Message::decode(&bytes("0400 4404 0a4d")), Err(DecodeError::Truncated));
    assert_eq!(Message::decode(&bytes("0400 8001 00")), Err(DecodeError::MandatoryExtension(128)));
}

/// A sound message about a few nodes, with a few bytes changed.
fn damaged() -> impl Strategy<Value = Vec<u8>> {
    let parts = (0..bodies().len(), vec(0..extensions().len(), 0..4));
    let byte = prop_oneof![0..6_u8, Just(255), any::<u8>()];
    (parts, vec((any::<usize>(), byte), 0..4)).prop_map(|((body, chosen), changes)| {
        let chosen = chosen.into_iter().map(|index| extensions().swap_remove(index).0);
        let mut bytes = Message::from(bodies().swap_remove(body).0).with(chosen).encode();
        for (at, byte) in changes {
            let at = at % bytes.len();
            bytes[at] = byte;
        }
        bytes
    })
}

proptest! {
    #[test]
    fn whatever_decodes_encodes_to_the_same_message(bytes in prop_oneof![damaged(), vec(any::<u8>(), 0..64)]) {
        if let Ok(message) = Message::decode(&bytes) {
            let again = message.encode();
            prop_assert_eq!(again.len(), bytes.len());
            prop_assert_eq!(Message::decode(&again), Ok(message));
        }
    }

    #[test]
    fn no_datagram_upsets_a_router_or_keeps_it_busy_for_ever(
        protocol in proptest::sample::select(Protocol::ALL),
        datagrams in vec((2..5_u8, any::<bool>(), damaged(), 0.0..0.3), 1..60),
    ) {
        let mut me = Lone::new(protocol);
        for (from, broadcast, bytes, pause) in datagrams {
            me.router.handle_datagram(me.now, Envelope { from: node(from).into(), ttl: from, broadcast }, &bytes);
            me.router.handle_unrouted(me.now, packet(node(from - 1), node(9), 0, 8));
            me.run(pause);
        }
        me.run(120.0);
        prop_assert_eq!(me.router.poll_timeout(), None);
        prop_assert_eq!(me.router.stats().packets_waiting + me.router.stats().salvage_bytes, 0);
    }
}
