//! The state of one radio: its frames, its contention and its receiver.

use std::sync::Arc;

use rand::Rng;

use super::access::Access;
use super::coverage::Footprint;
use super::frame::{Header, Kind};
use super::phy::Rate;
use super::queue::Queue;
use super::receiver::Receiver;
use crate::time::Time;

/// How far the packet at the head of a radio's queue has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The radio contends for the medium, or has nothing to send.
    Contending,
    /// It transmits the RTS or the DATA frame, or is about to.
    Sending,
    /// It waits for this response, until this time.
    Awaiting(Kind, Time),
}

#[derive(Debug)]
pub(super) struct Radio<P> {
    pub queue: Queue<P>,
    pub phase: Phase,
    /// The tries that the head of the queue has had.
    pub tries: u8,
    /// Whether its addressee has it. This stands for the sequence numbers that filter duplicates.
    pub is_delivered: bool,
    pub access: Access,
    pub receiver: Receiver,
    /// Whether the last frame that it locked on to could not be decoded.
    pub was_garbled: bool,
    pub on_air: Option<(Header, Arc<Footprint>)>,
    /// The frame that it owes after one SIFS.
    pub response: Option<Header>,
}

impl<P> Radio<P> {
    pub fn new(rate: Rate) -> Radio<P> {
        Radio {
            queue: Queue::new(),
            phase: Phase::Contending,
            tries: 0,
            is_delivered: false,
            access: Access::new(rate),
            receiver: Receiver::default(),
            was_garbled: false,
            on_air: None,
            response: None,
        }
    }

    /// A transmission starts here, which freezes the back-off. Returns the receiver to tell of it.
    pub fn sense(&mut self, now: Time, rng: &mut impl Rng) -> &mut Receiver {
        if !self.receiver.is_busy() {
            self.access.on_busy(now, rng);
        }
        &mut self.receiver
    }
}
