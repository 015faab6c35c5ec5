//! The frames that wait in one radio. The first is the one that the radio is sending.

use std::collections::VecDeque;

use super::frame::{Class, Outgoing};
use super::parameters::Parameters;
use crate::lab::node::NodeId;

#[derive(Debug)]
pub(super) struct Queue<P>(VecDeque<Outgoing<P>>);

impl<P> Queue<P> {
    pub fn new() -> Queue<P> {
        Queue(VecDeque::new())
    }

    /// Adds a frame. Returns `false` if the queue was full, so that its last frame was dropped.
    pub fn push(&mut self, frame: Outgoing<P>, parameters: &Parameters) -> bool {
        let may_overtake = parameters.control_first && frame.class == Class::Control;
        let mut waiting = (1..self.0.len()).filter(|_| may_overtake);
        let place = waiting.find(|&place| self.0[place].class == Class::Data);
        self.0.insert(place.unwrap_or(self.0.len()), frame);
        let has_room = self.0.len() <= parameters.queue;
        self.0.truncate(parameters.queue);
        has_room
    }

    pub fn front(&self) -> Option<&Outgoing<P>> {
        self.0.front()
    }

    pub fn pop_front(&mut self) -> Option<Outgoing<P>> {
        self.0.pop_front()
    }

    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    /// A frame for `neighbor` has failed its last try. Returns how many others go with it.
    pub fn on_failure(&mut self, neighbor: NodeId, parameters: &Parameters) -> u64 {
        let before = self.0.len();
        self.0.retain(|frame| !parameters.flush_on_failure || frame.to != Some(neighbor));
        (before - self.0.len()) as u64
    }
}
