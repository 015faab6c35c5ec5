//! A message as one line for people.

use std::fmt::{Debug, Display};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use super::Datagram;
use crate::ip::{Address, Family};
use crate::text::hardware_address;
use crate::wire::{Body, Extension, Fix, Flags, GroupPlan, Kind, Layer, Message, Rank};

/// `start` is the time of the capture's first frame.
pub fn line(datagram: &Datagram, start: Duration) -> String {
    line_of::<Ipv4Addr>(datagram, start)
}

pub(super) fn line_of<A: Family>(datagram: &Datagram<impl Address>, start: Duration) -> String {
    let Datagram { frame, from, to, ttl, .. } = datagram;
    let since_start = |time: Duration| format!("{:.6}", time.as_secs_f64() - start.as_secs_f64());
    let time = datagram.time.map_or("-".into(), since_start);
    let content = match datagram.message_of::<A>() {
        Ok(message) => content(&message, datagram.broadcast),
        Err(error) => format!("unreadable: {error} [{}]", hex(&datagram.payload)),
    };
    format!("{frame:>5} {time:>11} {from} > {to} ttl {ttl} {content}")
}

fn content(message: &Message<impl Family>, broadcast: bool) -> String {
    let extensions = message.extensions.iter().map(|it| format!(" [{}]", extension(it)));
    body(message, broadcast) + &extensions.collect::<String>()
}

fn body(message: &Message<impl Family>, broadcast: bool) -> String {
    let kind = message.kind(broadcast);
    match &message.body {
        Body::Rreq(it) => format!(
            "{} for {} seq {}, from {} seq {}, id {}, hops {}{}",
            title(kind),
            it.destination,
            it.wanted_seq().map_or("unknown".into(), |seq| seq.to_string()),
            it.originator,
            it.originator_seq,
            it.id,
            it.hop_count,
            letters(
                "JRGDU",
                &[it.join, it.repair, it.gratuitous, it.destination_only, it.unknown_seq]
            ),
        ),
        Body::Rrep(it) if kind == Kind::Hello => format!(
            "{} {} seq {}, lifetime {} ms{}",
            title(kind),
            it.destination,
            it.destination_seq,
            it.lifetime_ms,
            letters("RA", &[it.repair, it.ack_required]),
        ),
        Body::Rrep(it) => format!(
            "{} {}{} seq {}, for {}, hops {}, lifetime {} ms{}",
            if kind == Kind::Repair { "OFFER" } else { title(kind) },
            it.destination,
            if it.prefix_size == 0 { String::new() } else { format!("/{}", it.prefix_size) },
            it.destination_seq,
            it.originator,
            it.hop_count,
            it.lifetime_ms,
            letters("RA", &[it.repair, it.ack_required]),
        ),
        Body::Rerr(it) => {
            let lost = it.unreachable.iter().map(|it| format!("{} seq {}", it.destination, it.seq));
            format!("{} {}{}", title(kind), join(lost, ", "), letters("N", &[it.no_delete]))
        }
        Body::RrepAck => title(kind).into(),
        Body::ReverseRreq(it) => format!(
            "{} {} seq {}, for {}, id {}, hops {}, reply time {} ms",
            title(kind),
            it.destination,
            it.destination_seq,
            it.source,
            it.id,
            it.hop_count,
            it.reply_time_ms
        ),
    }
}

fn title(kind: Kind) -> &'static str {
    match kind {
        Kind::Rreq => "RREQ",
        Kind::Rrep => "RREP",
        Kind::Rerr => "RERR",
        Kind::RrepAck => "RREP-ACK",
        Kind::Hello => "HELLO",
        Kind::ReverseRreq => "R-RREQ",
        Kind::Repair => "HELP",
        Kind::Check => "CHECK",
        Kind::Receipt => "RECEIPT",
        Kind::GroupRequest => "GROUP-REQUEST",
        Kind::GroupCall => "GROUP-CALL",
        Kind::GroupReply => "GROUP-REPLY",
        Kind::GroupPlan => "GROUP-PLAN",
    }
}

fn extension(extension: &Extension<impl Family>) -> String {
    match extension {
        Extension::HelloInterval(ms) => format!("hello_interval {ms} ms"),
        Extension::Energy(millijoules) => format!("energy {} J", *millijoules as f64 / 1e3),
        Extension::ControlCount(count) => format!("control_count {count}"),
        Extension::ResidualTime(u32::MAX) => "residual_time unlimited".into(),
        Extension::ResidualTime(ms) => format!("residual_time {ms} ms"),
        Extension::RequestTime(ms) => format!("request_time {ms} ms"),
        Extension::LastHop(node) => format!("last_hop {node}"),
        Extension::BatteryFloor(percent) => format!("battery_floor {percent}%"),
        Extension::Trail(nodes) => format!("trail {}", join(nodes, " ")),
        Extension::Fix(it) => fix(it),
        Extension::Help(it) => format!(
            "help rank {}, flags {}, targets {}",
            hops(it.rank),
            flags(it.flags),
            join(&it.targets, " ")
        ),
        Extension::Offer(rank) => format!("offer rank {}", hops(*rank)),
        Extension::Detour(it) => {
            let shares = |bytes: &[u8]| join(bytes.iter().map(|&it| f64::from(it) / 200.0), " ");
            format!(
                "detour battery {}, range {}, stability {}, nearness {}",
                shares(&[it.battery]),
                shares(&[it.range]),
                shares(&it.stability),
                shares(&it.nearness)
            )
        }
        Extension::Check(it) => format!("check {}, trail {}", it.destination, join(&it.trail, " ")),
        Extension::Retrace(nodes) => format!("retrace {}", join(nodes, " ")),
        Extension::Token(token) => format!("token {token}"),
        Extension::Digests(digests) => {
            format!("digests {}", join(digests.iter().map(|it| format!("{it:08x}")), " "))
        }
        Extension::Incomplete(flows) => {
            format!("incomplete {}", join(flows.iter().map(|it| format!("{it:08x}")), " "))
        }
        Extension::Claim(it) => format!("claim {}", hardware_address(it)),
        Extension::Node(it) => format!(
            "node {} \"{}\" at {}, serial {}, hops {}, tenure {}, battery {}, step {}, subnet {}/{}",
            it.address,
            it.name.escape_ascii(),
            hardware_address(&it.hardware),
            it.serial,
            it.hops,
            it.tenure,
            it.battery,
            it.step,
            it.subnet,
            it.subnet_length
        ),
        Extension::NodeQuery(it) => format!(
            "node_query \"{}\" from {}, serial {}, hops {}",
            it.name.escape_ascii(),
            it.asker,
            it.serial,
            it.hops
        ),
        Extension::Epoch(epoch) => format!("epoch {epoch}"),
        Extension::Stall(hops) => format!("stall {hops}"),
        Extension::AckFrequency(it) => format!(
            "ack_frequency {} packets or {} ms, delay {} ms",
            it.packets, it.max_delay_ms, it.delay_ms
        ),
        Extension::Flags(it) => format!("flags {}", flags(*it)),
        Extension::Companion(it) => match Message::<Ipv6Addr>::from_bytes(&it.message) {
            Ok(message) => format!("companion {}: {}", it.address, content(&message, false)),
            Err(_) => format!("companion {} {}", it.address, hex(&it.message)).trim_end().into(),
        },
        Extension::Wire(microseconds) => format!("wire {microseconds} µs"),
        Extension::Quality(it) => {
            format!("quality battery {}%, loss {}%, {} s", it.battery, it.loss, it.seconds)
        }
        Extension::GroupRequest(it) => format!(
            "group_request source {}, serial {}, next {}, reach {}, trail {}",
            it.source,
            it.serial,
            it.next,
            it.reach,
            join(&it.trail, " ")
        ),
        Extension::GroupCall(it) => {
            format!("group_call receiver {}, serial {}, reach {}", it.receiver, it.serial, it.reach)
        }
        Extension::GroupReply(it) => format!(
            "group_reply {}, last {}, plan {}, route {}",
            <&str>::from(it.news),
            it.last,
            it.plan,
            join(&it.route, " ")
        ),
        Extension::Missing(ids) => format!("missing {}", join(ids, " ")),
        Extension::GroupPlan(it) => plan(it),
        Extension::GroupRoute(it) => {
            let layers = Layer::ALL.into_iter().filter(|&layer| it.carries[layer as usize]);
            format!("group_route {}, carries {}", join(&it.nodes, " "), join(layers.map(word), " "))
        }
        Extension::Gateway(it) => format!("gateway cost {}, {} s", it.cost, it.seconds),
        Extension::Prefix(it) => format!("prefix {}/{}", it.network, it.length),
        Extension::Stamp(it) => {
            format!("stamp run {:016x}, {} µs, hardware {}", it.run, it.clock, hex(&it.hardware))
        }
        Extension::Mac(mac) => format!("mac {}", hex(mac)),
        Extension::Challenge(nonce) => format!("challenge {nonce:016x}"),
        Extension::Response(nonce) => format!("response {nonce:016x}"),
        Extension::Opaque { kind, data } => format!("extension {kind}: {}", hex(data)),
    }
}

fn fix(fix: &Fix) -> String {
    let position = join(fix.position.map(|cm| f64::from(cm) / 100.0), " ");
    let velocity = join(fix.velocity.map(|cm| f64::from(cm) / 100.0), " ");
    format!("fix {position} m, {velocity} m/s, range {} m", fix.range)
}

fn plan(plan: &GroupPlan<impl Family>) -> String {
    let GroupPlan { source, serial, oldest, next, last: [base, upper], .. } = plan;
    let dscps = join((0..64).filter(|dscp| plan.upper >> dscp & 1 == 1), " ");
    format!(
        "group_plan source {source}, serial {serial}, mode {}, oldest {oldest}, next {next}, \
         last {base} {upper}, upper DSCPs {dscps}{}{}",
        word(plan.mode),
        if plan.repeats { ", repeats" } else { "" },
        if plan.ended { ", ended" } else { "" },
    )
}

/// The name of an enum's variant.
fn word(variant: impl Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

fn flags(flags: Flags) -> String {
    let name = |bit: Flags| match bit {
        Flags::RETRY => "retry".into(),
        Flags::LAST_RESORT => "last_resort".into(),
        Flags::OVERRUN => "overrun".into(),
        Flags::NO_FLOOD => "no_flood".into(),
        Flags::SALVAGED => "salvaged".into(),
        Flags::REFRESH => "refresh".into(),
        Flags::BREAKS => "breaks".into(),
        Flags::FLOOD_REPLY => "flood_reply".into(),
        Flags(other) => format!("{other:#04x}"),
    };
    join((0..8).map(|at| Flags(0x80 >> at)).filter(|&bit| flags.contains(bit)).map(name), " ")
}

/// The RFC's letter for each flag that is set.
fn letters(names: &str, flags: &[bool]) -> String {
    let set: String = names.chars().zip(flags).filter(|(_, set)| **set).map(|it| it.0).collect();
    if set.is_empty() { set } else { format!(", flags {set}") }
}

fn hops(rank: Rank) -> f64 {
    f64::from(rank.0) / 256.0
}

fn hex(bytes: &[u8]) -> String {
    if bytes.is_empty() { "none".into() } else { hex::encode(bytes) }
}

fn join(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "none".into() } else { items.join(separator) }
}
