//! The frames of a pcap or pcapng stream, read through a buffer of fixed size.

use std::borrow::Cow;
use std::io::{self, Cursor, ErrorKind, Read};
use std::time::Duration;

use flate2::read::MultiGzDecoder;
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};
use pcap_file::pcapng::blocks::{ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};
use pcap_file::pcapng::{Block, PcapNgReadError, PcapNgReader};

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// Little-endian, with microseconds and with nanoseconds.
const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];

/// Why a stream gives no more frames.
#[derive(Debug)]
pub(super) enum Fault {
    Empty,
    NotACapture,
    /// It ends inside a header or a frame.
    CutShort,
    Damaged(String),
    Io(io::Error),
}

pub(super) struct Frame<'a> {
    /// Since 1970. A simple packet block has none.
    pub time: Option<Duration>,
    pub link: DataLink,
    pub bytes: Cow<'a, [u8]>,
}

pub(super) enum Frames {
    Pcap(PcapReader<Box<dyn Read>>),
    PcapNg(PcapNgReader<Box<dyn Read>>),
}

impl Frames {
    /// Tells the format by the first bytes, since names lie and pipes have none.
    pub fn open(input: Box<dyn Read>) -> Result<Frames, Fault> {
        let (mut magic, mut input) = peek(input)?;
        if magic.starts_with(&GZIP_MAGIC) {
            (magic, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
        }
        let is_pcap = |known: &u32| magic == known.to_le_bytes() || magic == known.to_be_bytes();
        if magic == PCAPNG_MAGIC {
            Ok(Frames::PcapNg(PcapNgReader::new(input)?))
        } else if PCAP_MAGICS.iter().any(is_pcap) {
            Ok(Frames::Pcap(PcapReader::new(input)?))
        } else {
            Err(if magic.is_empty() { Fault::Empty } else { Fault::NotACapture })
        }
    }

    /// Hands the next frame to `take`. Gives `None` at the end of the stream.
    pub fn next<T>(&mut self, take: impl FnOnce(Frame) -> T) -> Result<Option<T>, Fault> {
        match self {
            Frames::Pcap(reader) => Ok(next_of_pcap(reader)?.map(take)),
            Frames::PcapNg(reader) => next_of_pcapng(reader, take),
        }
    }
}

/// The first bytes, and the whole stream again.
fn peek(mut input: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(input))))
}

/// Reads the record raw, because many writers exceed the snapshot length that they declare.
fn next_of_pcap(reader: &mut PcapReader<impl Read>) -> Result<Option<Frame<'_>>, Fault> {
    let header = reader.header();
    let Some(record) = reader.next_raw_packet().transpose()? else { return Ok(None) };
    let fraction = match header.ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(record.ts_frac.into()),
        PcapTsResolution::NanoSecond => Duration::from_nanos(record.ts_frac.into()),
    };
    let time = Duration::from_secs(record.ts_sec.into()) + fraction;
    // The upper bits tell of a frame check sequence.
    let link = DataLink::from(u32::from(header.datalink) & 0xffff);
    Ok(Some(Frame { time: Some(time), link, bytes: record.data }))
}

fn next_of_pcapng<T>(
    reader: &mut PcapNgReader<impl Read>,
    take: impl FnOnce(Frame) -> T,
) -> Result<Option<T>, Fault> {
    while let Some((raw, state)) = reader.next_raw_block().transpose()? {
        if ![ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK].contains(&raw.type_) {
            continue;
        }
        let (interface, time, bytes) =
            match raw.try_into_block(state).map_err(PcapNgReadError::from)? {
                Block::EnhancedPacket(it) => (it.interface_id, Some(it.timestamp), it.data),
                Block::Packet(it) => (it.interface_id.into(), Some(it.timestamp), it.data),
                Block::SimplePacket(it) => (0, None, it.data),
                _ => continue,
            };
        let Some(described) = state.interfaces().get(interface as usize) else {
            return Err(Fault::Damaged(format!("interface {interface} is not described")));
        };
        return Ok(Some(take(Frame { time, link: described.linktype, bytes })));
    }
    Ok(None)
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Fault {
        if error.kind() == ErrorKind::UnexpectedEof { Fault::CutShort } else { Fault::Io(error) }
    }
}

impl From<PcapReadError> for Fault {
    fn from(error: PcapReadError) -> Fault {
        match error {
            PcapReadError::Io(error) => error.into(),
            other => Fault::Damaged(other.to_string()),
        }
    }
}

impl From<PcapNgReadError> for Fault {
    fn from(error: PcapNgReadError) -> Fault {
        match error {
            PcapNgReadError::Io(error) => error.into(),
            other => Fault::Damaged(anyhow::Error::new(other).root_cause().to_string()),
        }
    }
}
