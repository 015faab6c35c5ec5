//! One router, and messages made up for it. Nodes are named by the last byte of their address.

use std::net::Ipv4Addr;
use std::time::Duration;

use manetd::ip::Family;
use manetd::lab::node::{address_in, prefix};
use manetd::router::view::RouteView;
use manetd::router::{Action, Envelope, Identity, Memory, Protocol, Recipient, Router, Settings};
use manetd::time::Time;
use manetd::wire::{Body, HopCount, Message, Rerr, Rrep, Rreq, SeqNo, Unreachable};

/// The router under test.
pub const ME: u8 = 1;

pub fn node(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, 0, number)
}

/// The same in any family.
pub fn node_in<A: Family>(number: u8) -> A {
    address_in(node(number))
}

/// A request as its originator sends it, with no number for the destination.
pub fn rreq(originator: u8, id: u32, destination: u8) -> Rreq {
    rreq_in(originator, id, destination)
}

pub fn rreq_in<A: Family>(originator: u8, id: u32, destination: u8) -> Rreq<A> {
    Rreq {
        join: false,
        repair: false,
        gratuitous: false,
        destination_only: false,
        unknown_seq: true,
        hop_count: HopCount::ZERO,
        id,
        destination: node_in(destination),
        destination_seq: SeqNo(0),
        originator: node_in(originator),
        originator_seq: SeqNo(id),
    }
}

/// A reply for the router under test.
pub fn rrep(destination: u8, seq: u32, hops: u8) -> Rrep {
    rrep_in(destination, seq, hops)
}

pub fn rrep_in<A: Family>(destination: u8, seq: u32, hops: u8) -> Rrep<A> {
    Rrep {
        repair: false,
        ack_required: false,
        prefix_size: 0,
        hop_count: HopCount(hops),
        destination: node_in(destination),
        destination_seq: SeqNo(seq),
        originator: node_in(ME),
        lifetime_ms: 6000,
    }
}

pub fn rerr(destination: u8, seq: u32) -> Rerr {
    let lost = Unreachable { destination: node(destination), seq: SeqNo(seq) };
    Rerr { no_delete: false, unreachable: vec![lost] }
}

pub struct Lone<A: Family = Ipv4Addr> {
    pub router: Router<A>,
    pub now: Time,
    /// All that it has asked for.
    pub actions: Vec<Action<A>>,
}

impl<A: Family> Lone<A> {
    pub fn in_family(settings: impl Into<Settings>) -> Lone<A> {
        Lone::start(Identity::of(node_in(ME), prefix::<A>()), settings.into(), Default::default())
    }

    pub fn start(identity: Identity<A>, settings: Settings, memory: Memory<A>) -> Lone<A> {
        let router = Router::new(Time::ZERO, identity, settings, memory, 1);
        Lone { router, now: Time::ZERO, actions: Vec::new() }
    }

    /// Lets time pass, and gives what it sends.
    pub fn run(&mut self, seconds: f64) -> Vec<(Recipient<A>, Body<A>)> {
        let end = self.now + Duration::from_secs_f64(seconds);
        while let Some(due) = self.router.poll_timeout().filter(|&due| due <= end) {
            self.router.handle_timeout(due);
        }
        self.now = end;
        let first = self.actions.len();
        self.actions.extend(std::iter::from_fn(|| self.router.poll_action()));
        let sent = self.actions[first..].iter().filter_map(|action| match action {
            Action::Send { to, message, .. } => Some((*to, message.body.clone())),
            _ => None,
        });
        sent.collect()
    }
}

impl Lone {
    pub fn aodv() -> Lone {
        Lone::new(Protocol::Aodv)
    }

    pub fn new(settings: impl Into<Settings>) -> Lone {
        Lone::in_family(settings)
    }

    /// Hears a message from a neighbour, and gives what it sends in the next 10 ms.
    pub fn hear(&mut self, from: u8, body: Body) -> Vec<(Recipient, Body)> {
        self.hear_message(from, body.into())
    }

    pub fn hear_message(&mut self, from: u8, message: Message) -> Vec<(Recipient, Body)> {
        let broadcast = matches!(message.body, Body::Rreq(_));
        let envelope = Envelope { from: node(from).into(), ttl: 10, broadcast };
        self.router.handle_datagram(self.now, envelope, &message.encode());
        self.run(0.01)
    }

    pub fn route(&self, destination: u8) -> Option<RouteView> {
        self.router
            .routes(self.now)
            .into_iter()
            .find(|route| route.destination == node(destination))
    }

    pub fn seq(&self, destination: u8) -> Option<u32> {
        Some(self.route(destination)?.seq?.0)
    }

    /// The next hops of all paths.
    pub fn next_hops(&self, destination: u8) -> Vec<u8> {
        let paths = self.router.paths(node(destination));
        paths.iter().map(|path| path.next_hop.address.octets()[3]).collect()
    }
}
