//! Against programs that others wrote: ns-2, ns-3's AODV, tshark and meshnet-lab's way of running things.

#[path = "../support/mod.rs"]
pub mod support;

mod calibration;
mod capture;
mod channel;
mod decode;
mod dissector;
mod golden;
mod live;
mod meshnet_lab;
mod mixed;
mod presets;
mod recorded;
mod replay;
