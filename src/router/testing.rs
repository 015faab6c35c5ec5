//! What the mechanisms' unit tests share. A node is named by the last byte of its address.

use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::PacketBuilder;
use ipnet::Ipv4Net;

use super::context::{Context, LinkInfo, Neighborhood, Received, Timer};
use super::model::{Action, Identity, LinkHealth, Neighbor, Packet, Recipient};
use super::settings::Settings;
use super::table::{Offer, Outcome, Table};
use crate::time::Time;
use crate::wire::{Extension, Flags, HopCount, Message, Rrep, Rreq, SeqNo, find};

/// The node under test, unless a test makes several.
pub const ME: u8 = 1;

pub fn node(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, 0, number)
}

pub fn host(number: u8) -> Ipv4Net {
    node(number).into()
}

pub fn neighbor(number: u8) -> Neighbor {
    node(number).into()
}

/// The context of a node that has just started, with nothing in its outbox.
pub fn context(number: u8, settings: impl Into<Settings>) -> Context<Ipv4Addr> {
    let identity = Identity::new(node(number), "10.77.0.0/16".parse().unwrap());
    let mut cx = Context::new(Time::ZERO, identity, settings.into(), SeqNo(0), number.into());
    cx.raise_seq(SeqNo(0));
    actions(&mut cx);
    cx
}

pub fn empty_table(cx: &Context<Ipv4Addr>) -> Table<Ipv4Addr> {
    Table::new(&cx.settings, false, 1)
}

pub fn advance(cx: &mut Context<Ipv4Addr>, millis: u64) {
    cx.now = cx.now + Duration::from_millis(millis);
}

pub fn now_ms(cx: &Context<Ipv4Addr>) -> u128 {
    cx.now.elapsed().as_millis()
}

/// Moves the clock on to the next timer, and returns that timer.
pub fn next_timer(cx: &mut Context<Ipv4Addr>) -> Timer<Ipv4Addr> {
    cx.now = cx.now.max(cx.timers.next().expect("a timer is set"));
    cx.timers.pop_due(cx.now).unwrap()
}

/// Empties the outbox.
pub fn actions(cx: &mut Context<Ipv4Addr>) -> Vec<Action> {
    std::iter::from_fn(|| cx.outbox.pop()).collect()
}

/// Empties the outbox, and returns its messages, each with its recipient and its TTL.
pub fn sent(cx: &mut Context<Ipv4Addr>) -> Vec<(Recipient, u8, Message)> {
    let messages = actions(cx).into_iter().filter_map(|action| match action {
        Action::Send { to, ttl, message } => Some((to, ttl, message)),
        _ => None,
    });
    messages.collect()
}

/// Like [`sent`], where there must be exactly one message.
#[track_caller]
pub fn sent_one(cx: &mut Context<Ipv4Addr>) -> (Recipient, u8, Message) {
    let [only] = sent(cx).try_into().unwrap();
    only
}

/// A message that has come with a TTL of 10 over a healthy link.
pub fn received(from: u8, extensions: &[Extension]) -> Received<'_, Ipv4Addr> {
    let flags: Flags = find!(extensions, Flags).copied().unwrap_or_default();
    Received { from: neighbor(from), ttl: 10, extensions, flags, link: Some(LinkHealth::default()) }
}

/// A request as its originator sends it, with the U flag.
pub fn rreq(originator: u8, destination: u8) -> Rreq {
    Rreq {
        join: false,
        repair: false,
        gratuitous: false,
        destination_only: false,
        unknown_seq: true,
        hop_count: HopCount::ZERO,
        id: 1,
        destination: node(destination),
        destination_seq: SeqNo(0),
        originator: node(originator),
        originator_seq: SeqNo(1),
    }
}

/// A reply for the node under test, with a lifetime of 6 s.
pub fn rrep(destination: u8, seq: u32, hops: u8) -> Rrep {
    Rrep {
        repair: false,
        ack_required: false,
        prefix_size: 0,
        hop_count: HopCount(hops),
        destination: node(destination),
        destination_seq: SeqNo(seq),
        originator: node(ME),
        lifetime_ms: 6000,
    }
}

/// Offers the table the path that a reply advertises.
pub fn learn(
    table: &mut Table<Ipv4Addr>,
    from: Received<Ipv4Addr>,
    reply: Rrep,
    cx: &mut Context<Ipv4Addr>,
) -> Outcome {
    table.update(reply.destination.into(), Offer::in_reply(from, &reply, cx), cx)
}

/// A UDP packet whose payload is `number`.
pub fn packet(source: Ipv4Addr, destination: Ipv4Addr, number: u8) -> Packet {
    let mut bytes = Vec::new();
    let builder = PacketBuilder::ipv4(source.octets(), destination.octets(), 16).udp(5000, 5000);
    builder.write(&mut bytes, &[number]).unwrap();
    Packet::parse(bytes).unwrap()
}

/// Neighbours that were just heard and that acknowledge data, with a timeout of 10 ms each.
pub struct Neighbors(pub &'static [u8]);

impl Neighborhood<Ipv4Addr> for Neighbors {
    fn link(&self, to: Neighbor, _: &Context<Ipv4Addr>) -> Option<LinkInfo> {
        let timeout = Duration::from_millis(10);
        let link = LinkInfo { acknowledges_data: true, timeout, ..LinkInfo::default() };
        self.0.iter().any(|&number| neighbor(number) == to).then_some(link)
    }

    fn find(&self, address: Ipv4Addr, cx: &Context<Ipv4Addr>) -> Option<(Neighbor, LinkInfo)> {
        Some((address.into(), self.link(address.into(), cx)?))
    }

    fn longest_timeout(&self, cx: &Context<Ipv4Addr>) -> Option<Duration> {
        Some(self.link(neighbor(*self.0.first()?), cx)?.timeout)
    }
}
