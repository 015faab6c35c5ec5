//! A shared radio channel: the distributed coordination function (DCF) of IEEE 802.11.
//!
//! Start at [`Channel`]. It is one state machine with no I/O, no clock and no randomness but its
//! seed: frames and the time go in, and deliveries, failures and the next deadline come out.
//! Virtual time calls it directly, and for real daemons a thread drives it by the clock.
//!
//! | file | holds |
//! |---|---|
//! | `dcf` | The exchanges: DATA and ACK, RTS and CTS, and retries |
//! | `radio`, `queue` | The state of one radio, and the frames that wait in it |
//! | `access` | Carrier sense, inter-frame spaces and back-off |
//! | `receiver` | Which of the signals that overlap at a radio is decoded |
//! | `capture` | Which of them is so much stronger that it survives the others |
//! | `coverage` | Who hears whom, and who only senses whom |
//! | `phy` | Rates and their timing |
//!
//! `docs/channel.md` says what the model leaves out.

mod access;
mod capture;
mod coverage;
mod dcf;
mod frame;
mod parameters;
mod phy;
mod queue;
mod radio;
mod receiver;
mod tally;
#[cfg(test)]
mod tests;

pub use coverage::SensingChange;
pub use dcf::{Channel, Event};
pub use frame::{Class, Outgoing};
pub use parameters::{Parameters, Sensing};
pub use phy::Rate;
pub use tally::Tally;
