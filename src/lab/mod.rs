//! The testbed. Start at [`experiment::run`].
//!
//! A [`scenario`] resolves to plans, and a [`world`] turns a plan into changes of links. [`net`] plays
//! those on real daemons, and [`virtual_run`] on the routers of a [`sim`]. Both feed a [`record`]er,
//! whose [`results`] make the [`report`].

pub mod decode;
pub mod experiment;
pub mod graph;
pub mod import;
pub mod lane;
pub mod limits;
pub mod link;
pub mod manuals;
pub mod mobility;
pub mod net;
pub mod node;
pub mod notation;
pub mod record;
pub mod report;
pub mod results;
pub mod scenario;
pub mod seed;
pub mod sim;
pub mod virtual_run;
pub mod world;
