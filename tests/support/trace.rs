//! What crossed the medium.

use std::path::Path;

use manetd::lab::net::{Capture, Frame, Medium, Pcap};
use manetd::wire::{self, Kind, Message};

/// Every transmission since it was started, once each, even one that nobody heard.
pub struct Trace {
    capture: Capture,
    frames: Vec<Frame>,
}

impl Trace {
    pub(super) fn start(medium: &Medium) -> Trace {
        Trace { capture: Capture::open(medium).unwrap(), frames: Vec::new() }
    }

    /// The frames so far.
    pub fn frames(&mut self) -> &[Frame] {
        self.frames.extend(std::iter::from_fn(|| self.capture.read().unwrap()));
        assert_eq!(self.capture.missed().unwrap(), 0, "the capture overflowed");
        &self.frames
    }

    /// The routing messages so far, each with the frame that carried it.
    pub fn messages(&mut self) -> Vec<(&Frame, Message)> {
        let decode = |frame: &Frame| Message::decode(frame.udp_payload(wire::PORT)?).ok();
        self.frames().iter().filter_map(|frame| Some((frame, decode(frame)?))).collect()
    }

    /// How many messages of one kind were sent so far.
    pub fn count(&mut self, kind: Kind) -> usize {
        self.messages()
            .iter()
            .filter(|(frame, message)| message.kind(frame.to.is_none()) == kind)
            .count()
    }

    /// Writes the frames so far as a pcap file.
    pub fn save(&mut self, path: &Path) {
        let mut pcap = Pcap::create(path).unwrap();
        self.frames().iter().for_each(|frame| pcap.write(frame).unwrap());
        pcap.finish().unwrap();
    }
}
