//! Multicast: FMAR's two stable routes from each source to each receiver.
//!
//! Start at `Stream` in `state`, which is what a node knows of one source's packets to one group.
//! Each role that the node has in a stream is a part with its own state: `origin` at the source,
//! `round` wherever the source's request passes, `forwarding` at a relay, and `listener` at a
//! receiver. None of it touches the unicast table. `docs/multicast.md` explains the protocol.
//!
//! | file | rules | the message travels |
//! |---|---|---|
//! | `request` | a source discovers its receivers, and a receiver asks for that | by flood |
//! | `reply` | a receiver offers routes, keeps them alive, reports a stall or leaves | back along one route |
//! | `plan` | the source names the routes that it has chosen | along all of them |
//! | `data` | the packets themselves | along the routes that carry them |
//! | `carried` | groups that cross the mesh whatever their TTL | along routes, or by flood |
//! | `inputs` | passing each message, timer and change of membership to one of those | |

mod carried;
mod data;
mod forwarding;
mod gaps;
mod history;
mod inputs;
mod listener;
mod message;
mod origin;
mod overdue;
mod packet;
mod plan;
mod receivers;
mod repeats;
mod reply;
mod request;
mod round;
mod route;
mod seen;
mod serial;
mod splice;
mod state;
#[cfg(test)]
mod tests;
mod view;

pub use inputs::Novelty;
pub use message::{GroupMessage, group_of};
pub use state::Groups;
