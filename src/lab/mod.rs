//! The testbed: scenarios, the radio medium, traffic, metrics and reports.

pub mod link;
pub mod net;
pub mod node;
