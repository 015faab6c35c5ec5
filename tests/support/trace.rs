//! What crossed the medium.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::time::UNIX_EPOCH;

use manetd::ip::Family;
use manetd::lab::net::{Capture, Frame, Medium};
use manetd::lab::record;
use manetd::time::Time;
use manetd::wire::{self, Kind, Message};

use super::either;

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

    /// The routing messages of IPv4 so far, each with the frame that carried it.
    pub fn messages(&mut self) -> Vec<(&Frame, Message)> {
        self.messages_of()
    }

    /// The same for any family.
    pub fn messages_of<A: Family>(&mut self) -> Vec<(&Frame, Message<A>)> {
        let decode = |frame: &Frame| Message::from_bytes(frame.udp_payload(wire::PORT)?).ok();
        self.frames().iter().filter_map(|frame| Some((frame, decode(frame)?))).collect()
    }

    /// How many messages of one kind were sent so far in the family under test.
    pub fn count(&mut self, kind: Kind) -> usize {
        either(self.count_of::<Ipv4Addr>(kind), self.count_of::<Ipv6Addr>(kind))
    }

    /// The same for any family.
    pub fn count_of<A: Family>(&mut self, kind: Kind) -> usize {
        self.messages_of::<A>()
            .iter()
            .filter(|(frame, message)| message.kind(frame.to.is_none()) == kind)
            .count()
    }

    /// Writes the IP packets so far to a new pcap file.
    pub fn save(&mut self, path: &Path) {
        let mut pcap = record::Capture::create(path).unwrap();
        for frame in self.frames() {
            let time = Time::ZERO + frame.time.duration_since(UNIX_EPOCH).unwrap();
            frame.as_ip().inspect(|&packet| pcap.write(time, packet).unwrap());
        }
        pcap.finish().unwrap();
    }
}
