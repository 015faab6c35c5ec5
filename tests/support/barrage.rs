//! More than a daemon should take, for a few seconds, from a node of the test's own network.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use manetd::wire::{Body, HopCount, Message, PORT, Rreq, SeqNo};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;
use socket2::SockRef;

use super::{Mesh, Net, Tally};

const DATAGRAMS: u32 = 40_000;
const PER_SECOND: u32 = 10_000;

/// What a relay is pelted with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Barrage {
    /// Random bytes, from a neighbour.
    Malformed,
    /// Valid requests, each from another invented originator, through a neighbour.
    Invented,
    /// Data from a program on the relay, each packet for another host that is not there.
    Absent,
}

/// What came of it.
pub struct Aftermath {
    /// The network, in which `b` was pelted.
    pub net: Net,
    /// A flow through `b` that had started before.
    pub flow: Tally,
    /// The requests that `b` sent in a second, on average.
    pub requests_a_second: f64,
}

impl Barrage {
    /// Pelts the relay of a flow.
    pub fn run(self) -> Aftermath {
        let net = Mesh::new("a-b-c x-b").without_daemon("x").start();
        let flow = net.stream("a", "c").start();
        flow.await_more(20);
        let socket = net.within(if self == Barrage::Absent { "b" } else { "x" }, || {
            UdpSocket::bind("0.0.0.0:0")
        });
        if self != Barrage::Absent {
            SockRef::from(&socket).bind_device(Some(b"wl0")).unwrap();
            socket.set_broadcast(true).unwrap();
        }
        let (start, mut random) = (Instant::now(), Pcg32::seed_from_u64(1));
        for number in 0..DATAGRAMS {
            let due = start + Duration::from_secs(number.into()) / PER_SECOND;
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            let invented = Ipv4Addr::from_bits(0x0a4d_0100 + number);
            let noise: Vec<u8> =
                (0..random.random_range(1..200)).map(|_| random.random()).collect();
            let everyone = (Ipv4Addr::BROADCAST, PORT);
            let (bytes, to) = match self {
                Barrage::Malformed => ([&[number as u8 % 7], &noise[..]].concat(), everyone),
                Barrage::Invented => (request_from(invented).encode(), everyone),
                Barrage::Absent => (vec![0; 1400], (invented, 9)),
            };
            socket.send_to(&bytes, to).unwrap();
        }
        let requests = net.ctl("b", "stats")["sent"]["rreq"].as_f64().unwrap();
        // A limit allows a whole second's worth at once.
        let requests_a_second = requests / (start.elapsed().as_secs_f64() + 1.0);
        Aftermath { flow: flow.stop(), net, requests_a_second }
    }
}

fn request_from(originator: Ipv4Addr) -> Message {
    Message::from(Body::Rreq(Rreq {
        join: false,
        repair: false,
        gratuitous: false,
        destination_only: false,
        unknown_seq: true,
        hop_count: HopCount::ONE,
        id: 1,
        destination: Ipv4Addr::new(10, 77, 0, 200),
        destination_seq: SeqNo(0),
        originator,
        originator_seq: SeqNo(1),
    }))
}
