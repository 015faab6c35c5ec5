//! The jitter of floods where frames cannot collide.

use std::time::Duration;

use manetd::router::{Action, Envelope, Protocol};
use manetd::wire::{Body, Extension, Flags, HopCount, Message, Rreq};

use crate::lone::{Lone, node, rreq};

const QUICK: Duration = Duration::from_micros(100);
const COLD: Duration = Duration::from_micros(700);
const SLOW: Duration = Duration::from_micros(1500);

/// A cold relay hears a request, and its probes are answered after the `round_trips`. Returns the
/// number of probes, and the request if it was relayed well before the usual jitter.
fn relay(is_wired: bool, request: Message, round_trips: &[Duration]) -> (usize, Option<Message>) {
    let mut me = Lone::new(Protocol::Fusion);
    me.router.set_wired(is_wired);
    let from = |broadcast| Envelope { from: node(2).into(), ttl: 10, broadcast };
    let sent = |me: &mut Lone, seconds| {
        me.run(seconds);
        std::mem::take(&mut me.actions).into_iter().find_map(|action| match action {
            Action::Send { message, .. } => Some(message),
            _ => None,
        })
    };
    me.router.handle_message(me.now, from(true), &request);
    let mut probes = 0;
    while let Some(probe) = sent(&mut me, 0.0) {
        me.now = me.now + round_trips[probes];
        probes += 1;
        let token = probe.extensions.into_iter().filter(|it| matches!(it, Extension::Token(_)));
        me.router.handle_message(me.now, from(false), &Message::from(Body::RrepAck).with(token));
    }
    (probes, sent(&mut me, 0.0005))
}

fn request(hops: u8, extensions: &[Extension]) -> Message {
    let rreq = Rreq { hop_count: HopCount(hops), ..rreq(2 + hops, 1, 9) };
    Message::from(Body::Rreq(rreq)).with(extensions.to_vec())
}

#[test]
fn the_first_relay_measures_the_medium_and_tells_the_next() {
    let wire = Extension::Wire(100);
    for (heard, round_trips) in [
        (request(0, &[]), &[QUICK][..]),
        (request(0, &[]), &[COLD, QUICK]),
        (request(1, std::slice::from_ref(&wire)), &[]),
    ] {
        let (probes, relayed) = relay(true, heard, round_trips);
        assert_eq!(probes, round_trips.len());
        assert!(relayed.unwrap().extensions.contains(&wire));
    }
}

#[test]
fn a_radio_a_slow_medium_and_a_retry_keep_their_jitter() {
    let (wire, retry) = (Extension::Wire(100), Extension::Flags(Flags::RETRY));
    assert_eq!(relay(true, request(0, &[]), &[SLOW]), (1, None));
    assert_eq!(relay(true, request(0, &[]), &[COLD, COLD]), (2, None));
    assert_eq!(relay(false, request(0, std::slice::from_ref(&wire)), &[]), (0, None));
    assert_eq!(relay(true, request(1, &[]), &[]), (0, None));
    assert_eq!(relay(true, request(1, &[wire, retry]), &[]), (0, None));
}
