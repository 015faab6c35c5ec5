//! The frames of a run as a pcap file.

use std::fs::File;
use std::io::BufWriter;
use std::path::Path;

use anyhow::{Context, Result};
use etherparse::{EtherType, Ethernet2Header};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::Frame;
use crate::lab::node::NodeId;
use crate::time::Time;

/// Writes frames as Ethernet, with each node's [hardware address](NodeId::mac).
pub struct Capture(PcapWriter<BufWriter<File>>);

impl Capture {
    /// Starts a new file.
    pub fn create(path: &Path) -> Result<Capture> {
        let file =
            File::create_new(path).with_context(|| format!("cannot create {}", path.display()))?;
        let header = PcapHeader { snaplen: 1 << 18, ..PcapHeader::default() };
        Ok(Capture(PcapWriter::with_header(BufWriter::new(file), header)?))
    }

    /// Appends a frame.
    pub fn write(&mut self, now: Time, frame: Frame) -> Result<()> {
        let is_ipv6 = frame.packet.first().is_some_and(|first| first >> 4 == 6);
        let header = Ethernet2Header {
            source: frame.from.mac(),
            destination: frame.to.map_or([0xff; 6], NodeId::mac),
            ether_type: if is_ipv6 { EtherType::IPV6 } else { EtherType::IPV4 },
        };
        let bytes = [&header.to_bytes(), frame.packet].concat();
        let packet = PcapPacket::new(now.elapsed(), bytes.len() as u32, &bytes[..])?;
        self.0.write_packet(&packet).context("cannot write the capture")?;
        Ok(())
    }

    /// Writes what is still buffered.
    pub fn finish(mut self) -> Result<()> {
        self.0.flush().context("cannot write the capture")
    }
}
