//! `manetlab decode`: the routing messages in a packet capture. Start at [`Datagrams`].
//!
//! `file` reads pcap and pcapng, `link` finds the IP packets in a frame, and `json` and `text`
//! print the messages in them.

mod datagram;
mod file;
mod json;
mod link;
mod text;

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

pub use datagram::{Datagram, Datagrams};
pub use json::line as json_line;
pub use text::line as text_line;

use crate::wire::PORT;

/// The arguments of `manetlab decode`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// A pcap or pcapng file, gzipped or not; `-` reads standard input
    capture: PathBuf,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
}

/// Prints each message as it is read. A damaged capture yields what is whole, and then the error.
pub fn run(args: Args) -> Result<()> {
    let (name, input): (_, Box<dyn Read>) = if args.capture == Path::new("-") {
        ("standard input".into(), Box::new(io::stdin()))
    } else {
        let name = args.capture.display().to_string();
        let file = File::open(&args.capture)
            .map_err(|error| anyhow!("cannot read {name}: {error}; check the path"))?;
        (name, Box::new(file))
    };
    let is_live = !args.capture.is_file();
    let mut datagrams = Datagrams::<IpAddr>::open(input).with_context(|| name.clone())?;
    let (mut out, mut is_empty) = (BufWriter::new(io::stdout().lock()), true);

    while let Some(datagram) = datagrams.next() {
        let datagram = datagram.with_context(|| name.clone())?;
        let line =
            if args.json { datagram.to_json()? } else { datagram.to_text(datagrams.start()) };
        is_empty = false;
        let written = writeln!(out, "{line}");
        if let Err(error) = written.and_then(|()| if is_live { out.flush() } else { Ok(()) }) {
            return unless_reader_left(error);
        }
    }
    out.flush().or_else(unless_reader_left)?;

    for (reason, count) in datagrams.unread() {
        eprintln!("warning: {name}: skipped {count} of {} frames: {reason}", datagrams.frames());
    }
    if is_empty {
        eprintln!("{name}: nothing for UDP port {PORT} in {} frames", datagrams.frames());
    }
    Ok(())
}

impl Datagram<IpAddr> {
    /// The datagram as one JSON object, whichever its family.
    pub fn to_json(&self) -> serde_json::Result<String> {
        if self.from.is_ipv4() {
            json::line_of::<Ipv4Addr>(self)
        } else {
            json::line_of::<Ipv6Addr>(self)
        }
    }

    /// The same as a line of text, in a capture that began at `start`.
    pub fn to_text(&self, start: std::time::Duration) -> String {
        if self.from.is_ipv4() {
            text::line_of::<Ipv4Addr>(self, start)
        } else {
            text::line_of::<Ipv6Addr>(self, start)
        }
    }
}

/// A reader that has gone away, such as `head`, is no error.
fn unless_reader_left(error: io::Error) -> Result<()> {
    match error.kind() {
        ErrorKind::BrokenPipe => Ok(()),
        _ => Err(error).context("cannot write the messages"),
    }
}
