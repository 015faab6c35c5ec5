//! A message of IPv6 with the lab's names for its addresses, so that one recorder serves both families.

use std::net::Ipv6Addr;

use crate::lab::node::name_of;
use crate::wire::{Body, Check, Extension, GroupPlan, GroupReply, GroupRequest, JoinRequest};
use crate::wire::{Message, RepairRequest, Rerr, ReverseRreq, Rrep, Rreq, Unreachable};

/// A struct of the wire with the addresses after the semicolon renamed.
macro_rules! rename {
    ($it:ident: $kind:ident { $($same:ident),*; $($address:ident),*; $($list:ident),* }) => {
        $kind {
            $($same: $it.$same,)*
            $($address: name_of($it.$address),)*
            $($list: $it.$list.into_iter().map(name_of).collect(),)*
        }
    };
}

/// Of the extensions with addresses, it keeps those that decide what kind of message this is.
pub(super) fn renamed(Message { body, extensions }: Message<Ipv6Addr>) -> Message {
    let body = match body {
        Body::Rreq(it) => Body::Rreq(rename!(it: Rreq {
            join, repair, gratuitous, destination_only, unknown_seq, hop_count, id, destination_seq,
            originator_seq; destination, originator;
        })),
        Body::Rrep(it) => Body::Rrep(rename!(it: Rrep {
            repair, ack_required, prefix_size, hop_count, destination_seq, lifetime_ms;
            destination, originator;
        })),
        Body::Rerr(Rerr { no_delete, unreachable }) => {
            let lost =
                unreachable.into_iter().map(|it| rename!(it: Unreachable { seq; destination; }));
            Body::Rerr(Rerr { no_delete, unreachable: lost.collect() })
        }
        Body::RrepAck => Body::RrepAck,
        Body::ReverseRreq(it) => Body::ReverseRreq(rename!(it: ReverseRreq {
            hop_count, id, destination_seq, reply_time_ms; destination, source;
        })),
    };
    Message { body, extensions: extensions.into_iter().filter_map(extension).collect() }
}

fn extension(extension: Extension<Ipv6Addr>) -> Option<Extension> {
    Some(match extension {
        Extension::Help(it) => {
            Extension::Help(rename!(it: RepairRequest { rank, flags;; targets }))
        }
        Extension::Check(it) => Extension::Check(rename!(it: Check { ; destination; trail })),
        Extension::Retrace(nodes) => Extension::Retrace(nodes.into_iter().map(name_of).collect()),
        Extension::GroupRequest(it) => Extension::GroupRequest(
            rename!(it: GroupRequest { serial, next, reach; source; trail }),
        ),
        Extension::GroupCall(it) => {
            Extension::GroupCall(rename!(it: JoinRequest { serial, reach; receiver; }))
        }
        Extension::GroupReply(it) => {
            Extension::GroupReply(rename!(it: GroupReply { news, last, plan;; route }))
        }
        Extension::GroupPlan(it) => Extension::GroupPlan(rename!(it: GroupPlan {
            serial, ended, repeats, mode, oldest, next, last, upper; source;
        })),
        other => return other.in_family(),
    })
}
