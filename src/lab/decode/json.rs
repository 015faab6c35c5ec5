//! A message as one line of JSON. `docs/interop.md` lists the keys.

use std::net::{IpAddr, Ipv4Addr};

use serde::Serialize;

use super::Datagram;
use crate::ip::{Address, Family};
use crate::wire::{Body, Extension, Kind};

const VERSION: u32 = 1;

#[derive(Serialize)]
struct Line<'a, A: Family> {
    version: u32,
    frame: u64,
    time: Option<f64>,
    from: IpAddr,
    to: IpAddr,
    ttl: u8,
    #[serde(flatten)]
    content: Content<'a, A>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Content<'a, A: Family> {
    Message {
        kind: Kind,
        #[serde(flatten)]
        body: &'a Body<A>,
        extensions: Vec<Numbered<'a, A>>,
    },
    Unreadable {
        error: String,
        data: &'a [u8],
    },
}

#[derive(Serialize)]
struct Numbered<'a, A: Family> {
    r#type: u8,
    #[serde(flatten)]
    extension: &'a Extension<A>,
}

/// A datagram as one JSON object.
pub fn line(datagram: &Datagram) -> serde_json::Result<String> {
    line_of::<Ipv4Addr>(datagram)
}

pub(super) fn line_of<A: Family>(datagram: &Datagram<impl Address>) -> serde_json::Result<String> {
    let message = datagram.message_of::<A>();
    let content = match &message {
        Ok(message) => Content::Message {
            kind: message.kind(datagram.broadcast),
            body: &message.body,
            extensions: (message.extensions.iter())
                .map(|extension| Numbered { r#type: extension.type_number(), extension })
                .collect(),
        },
        Err(error) => Content::Unreadable { error: error.to_string(), data: &datagram.payload },
    };
    let Datagram { frame, from, to, ttl, .. } = *datagram;
    // One division rounds once, so a time in microseconds prints with six decimals.
    let time = datagram.time.map(|time| time.as_micros() as f64 / 1e6);
    serde_json::to_string(&Line {
        version: VERSION,
        frame,
        time,
        from: from.to_ip(),
        to: to.to_ip(),
        ttl,
        content,
    })
}
