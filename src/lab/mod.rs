//! The testbed. Start at [`experiment::run`].
//!
//! A [`scenario`] resolves to plans, and a [`world`] turns a plan into changes of links. [`net`] plays
//! those on real daemons, and [`virtual_run`] on the routers of a [`sim`]. Both feed a [`record`]er,
//! whose [`results`] make the [`report`]. In both, the nodes may share an 802.11 [`channel`].
//! [`live`] shows real daemons in a browser while they run.

#[doc(hidden)]
pub mod channel;
#[doc(hidden)]
pub mod decode;
#[doc(hidden)]
pub mod examples;
pub mod experiment;
#[doc(hidden)]
pub mod graph;
#[doc(hidden)]
pub mod import;
#[doc(hidden)]
pub mod lane;
#[doc(hidden)]
pub mod limits;
#[doc(hidden)]
pub mod link;
#[doc(hidden)]
pub mod live;
#[doc(hidden)]
pub mod manuals;
#[doc(hidden)]
pub mod mobility;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod node;
#[doc(hidden)]
pub mod notation;
#[doc(hidden)]
pub mod oracle;
pub mod record;
#[doc(hidden)]
pub mod report;
#[doc(hidden)]
pub mod results;
pub mod scenario;
#[doc(hidden)]
pub mod seed;
#[doc(hidden)]
pub mod sim;
pub mod virtual_run;
mod web;
#[doc(hidden)]
pub mod world;
