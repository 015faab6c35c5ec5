//! Two guards, and what can be done to the datagrams between them.

use manetd::router::Envelope;
use manetd::router::auth::{Guard, Key};
use manetd::router::settings::Limits;
use manetd::time::Time;
use manetd::wire::{Body, Message};

use crate::lone::{node, rreq};

const KEY: &str = "000102030405060708090a0b0c0d0e0f";

type Datagram = (Envelope, Vec<u8>);

struct Side {
    number: u8,
    guard: Guard,
    /// How far its clock is ahead of the test's.
    lead: f64,
    /// The ids of the requests that it has let through.
    took: Vec<u32>,
}

impl Side {
    fn start(number: u8, run: u64, at: f64, lead: f64) -> Side {
        let mut limits = Limits::default();
        (limits.neighbors, limits.unproven) = (2, 3);
        let mut guard = Guard::new(Time::from_secs_f64(at + lead), node(number), run, limits);
        guard.set_keys(Key::parse_all(KEY).unwrap(), false);
        Side { number, guard, lead, took: Vec::new() }
    }

    fn seal(&mut self, at: f64, to: Option<u8>, message: &Message) -> Datagram {
        let envelope = Envelope { from: node(self.number).into(), ttl: 9, broadcast: to.is_none() };
        let now = Time::from_secs_f64(at + self.lead);
        (envelope, self.guard.seal(now, (to.map(node), 9), [2; 6], message))
    }

    fn request(&mut self, at: f64, id: u32) -> Datagram {
        self.seal(at, None, &Body::Rreq(rreq(self.number, id, 9)).into())
    }

    /// Takes a datagram, and carries on with `other` for as long as either answers.
    fn hear(&mut self, at: f64, (envelope, bytes): &Datagram, other: &mut Side) {
        let Ok(message) = Message::decode(bytes) else { return };
        let opened =
            self.guard.open(Time::from_secs_f64(at + self.lead), *envelope, message, bytes);
        for genuine in opened.messages {
            let Body::Rreq(request) = genuine.message.body else { panic!("{genuine:?}") };
            assert_eq!(genuine.message.extensions, []);
            self.took.push(request.id);
        }
        if let Some(answer) = opened.answer {
            let answer = self.seal(at + 0.01, Some(envelope.from.address.octets()[3]), &answer);
            other.hear(at + 0.02, &answer, self);
        }
    }
}

fn pair() -> (Side, Side) {
    (Side::start(1, 11, 0.0, 5000.0), Side::start(2, 22, 0.0, 0.0))
}

#[test]
fn the_mac_is_hmac_sha_256_as_the_manual_says() {
    // From: openssl dgst -sha256 -mac HMAC -macopt hexkey:KEY, over the header and all before it.
    let (_, bytes) = Side::start(1, 11, 0.0, 0.0).seal(1.0, Some(2), &Body::RrepAck.into());
    let stamped = "04005916000000000000000b00000000000f4240020202020202";
    assert_eq!(hex::encode(bytes), format!("{stamped}5a10d811ab1a9de814efb2e11db09c644cba"));
}

#[test]
fn the_message_that_draws_the_challenge_is_not_lost_and_counts_once() {
    let (mut a, mut b) = pair();
    let first = a.request(10.0, 1);
    b.hear(10.0, &first, &mut a);
    b.hear(10.1, &first, &mut a);
    a.hear(10.2, &b.request(10.2, 2), &mut b);
    assert_eq!((&b.took[..], &a.took[..]), (&[1][..], &[2][..]));
    assert_eq!([a, b].map(|side| side.guard.complete(Default::default()).challenges), [1, 1]);
}

#[test]
fn only_the_newest_messages_wait_for_a_response() {
    let (mut a, mut b) = pair();
    let mut nobody = Side::start(3, 33, 0.0, 0.0);
    (1..=4).for_each(|id| b.hear(10.0, &a.request(10.0, id), &mut nobody));
    b.hear(10.1, &a.request(10.1, 5), &mut a);
    assert_eq!(b.took, [3, 4, 5]);
    assert_eq!(b.guard.complete(Default::default()).unproven_dropped, 2);
}

#[test]
fn messages_may_overtake_each_other() {
    let (mut a, mut b) = pair();
    let sent: Vec<_> = (0..40).map(|id| a.request(10.0, id)).collect();
    sent.iter().rev().chain(&sent).for_each(|datagram| b.hear(10.1, datagram, &mut a));
    assert_eq!(b.took, Vec::from_iter((0..40).rev()));
}

#[test]
fn no_bit_of_a_message_or_of_its_envelope_can_be_changed() {
    let (mut a, mut b) = pair();
    b.hear(1.0, &a.request(1.0, 1), &mut a);
    let (envelope, bytes) = a.request(2.0, 2);
    for bit in 0..8 * bytes.len() {
        let mut changed = bytes.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        b.hear(2.0, &(envelope, changed), &mut a);
    }
    for changed in [
        Envelope { from: node(3).into(), ..envelope },
        Envelope { ttl: 30, ..envelope },
        Envelope { broadcast: false, ..envelope },
    ] {
        b.hear(2.0, &(changed, bytes.clone()), &mut a);
    }
    b.hear(2.0, &a.seal(2.0, Some(3), &Body::Rreq(rreq(1, 3, 9)).into()), &mut a);
    assert_eq!(b.took, [1]);
    b.hear(2.0, &(envelope, bytes), &mut a);
    assert_eq!(b.took, [1, 2]);
}

#[test]
fn a_recording_is_refused_even_by_a_node_that_missed_the_original() {
    for has_met in [false, true] {
        let (mut a, mut b) = pair();
        has_met.then(|| b.hear(1.0, &a.request(1.0, 1), &mut a));
        let missed = a.request(2.0, 2);
        b.hear(5.0, &missed, &mut a);
        assert!(!b.took.contains(&2));
    }
}

#[test]
fn a_restart_of_either_side_lets_nothing_old_in_and_loses_nothing_new() {
    let (mut a, mut b) = pair();
    let old = a.request(1.0, 1);
    b.hear(1.0, &old, &mut a);

    b = Side::start(2, 23, 1.1, 0.0);
    b.hear(1.2, &old, &mut a);
    b.hear(1.3, &a.request(1.3, 2), &mut a);
    let unheard = a.request(1.4, 3);
    a = Side::start(1, 12, 1.5, 0.0);
    b.hear(1.6, &a.request(1.6, 4), &mut a);
    b.hear(1.7, &unheard, &mut a);
    assert_eq!(b.took, [2, 4]);
}

#[test]
fn a_clock_that_stood_still_costs_one_challenge_and_no_message() {
    let (mut a, mut b) = pair();
    b.hear(1.0, &a.request(1.0, 1), &mut a);
    a.lead -= 3000.0;
    b.hear(4000.0, &a.request(4000.0, 2), &mut a);
    assert_eq!(b.took, [1, 2]);
}

#[test]
fn a_key_file_takes_comments_and_says_what_is_wrong_without_quoting() {
    let file = format!("# keys\r\n\r\n  {}\t# old\r\n{KEY}{KEY}", KEY.to_uppercase());
    assert_eq!(Key::parse_all(&file).unwrap().len(), 2);
    for (text, complaint) in [
        ("# none", "holds no key"),
        ("\n0001020304", "line 2: "),
        (&KEY[1..], "line 1: "),
        (&[KEY; 5].join("\n"), "at most 4"),
    ] {
        let error = Key::parse_all(text).unwrap_err().to_string();
        assert!(error.contains(complaint) && !error.contains("0102"), "{error}");
    }
}
