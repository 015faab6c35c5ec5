//! What can be chosen about a channel.

use serde::{Deserialize, Serialize};

use super::phy::Rate;
use crate::lab::lane::QUEUE_FRAMES;

/// The settings that all radios of a channel share. `[channel]` in a scenario resolves to them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Parameters {
    /// The rate of unicast frames.
    pub rate: Rate,
    /// The rate of broadcasts.
    pub broadcast_rate: Rate,
    /// The rate of ACK, RTS and CTS frames.
    pub ack_rate: Rate,
    /// How often a unicast frame is tried before it is dropped.
    pub tries: u8,
    /// RTS and CTS precede each unicast IP packet of more bytes than this.
    pub rts_threshold: Option<u16>,
    /// The frames that one radio holds, with the one that it is sending.
    pub queue: usize,
    /// Whose transmissions a radio senses.
    pub sensing: Sensing,
    /// Whether the sender's router is told of a frame that failed its last try.
    pub link_reports: bool,
    /// Whether control frames are reported too, and not only data.
    #[serde(default = "yes")]
    pub report_control: bool,
    /// Whether control frames go before the data that waits in a queue.
    #[serde(default)]
    pub control_first: bool,
    /// Whether a frame that fails its last try takes the others for its neighbour out of the queue.
    #[serde(default)]
    pub flush_on_failure: bool,
    /// By how many decibels a frame must be stronger than another to survive it. With `None`, all
    /// signals are equally strong.
    #[serde(default)]
    pub capture: Option<f64>,
}

/// Whose transmissions a radio defers to, and is disturbed by.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Sensing {
    /// Those of the nodes within so many links. With 1, it senses exactly the nodes that it hears.
    Hops(u8),
    /// Those of the nodes within so many metres.
    Range(f64),
}

impl Parameters {
    /// The defaults for a rate.
    pub fn new(rate: Rate) -> Parameters {
        Parameters {
            rate,
            broadcast_rate: rate.lowest(),
            ack_rate: rate.response(),
            tries: 7,
            rts_threshold: None,
            queue: QUEUE_FRAMES,
            sensing: Sensing::Hops(1),
            link_reports: false,
            report_control: true,
            control_first: false,
            flush_on_failure: false,
            capture: None,
        }
    }
}

fn yes() -> bool {
    true
}
