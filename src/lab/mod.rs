//! The testbed: scenarios, the radio medium, traffic, metrics and reports.

pub mod decode;
pub mod experiment;
pub mod import;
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
