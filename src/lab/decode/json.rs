//! A message as one line of JSON. `docs/interop.md` lists the keys.

use std::net::Ipv4Addr;

use serde::Serialize;

use super::Datagram;
use crate::wire::{Body, Extension, Kind};

const VERSION: u32 = 1;

#[derive(Serialize)]
struct Line<'a> {
    version: u32,
    frame: u64,
    time: Option<f64>,
    from: Ipv4Addr,
    to: Ipv4Addr,
    ttl: u8,
    #[serde(flatten)]
    content: Content<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Content<'a> {
    Message {
        kind: Kind,
        #[serde(flatten)]
        body: &'a Body,
        extensions: Vec<Numbered<'a>>,
    },
    Unreadable {
        error: String,
        data: &'a [u8],
    },
}

#[derive(Serialize)]
struct Numbered<'a> {
    r#type: u8,
    #[serde(flatten)]
    extension: &'a Extension,
}

/// A datagram as one JSON object.
pub fn line(datagram: &Datagram) -> serde_json::Result<String> {
    let message = datagram.message();
    let content = match &message {
        Ok(message) => Content::Message {
            kind: message.kind(datagram.broadcast),
            body: &message.body,
            extensions: (message.extensions.iter())
                .map(|extension| Numbered { r#type: extension.kind(), extension })
                .collect(),
        },
        Err(error) => Content::Unreadable { error: error.to_string(), data: &datagram.payload },
    };
    let Datagram { frame, from, to, ttl, .. } = *datagram;
    // One division rounds once, so a time in microseconds prints with six decimals.
    let time = datagram.time.map(|time| time.as_micros() as f64 / 1e6);
    serde_json::to_string(&Line { version: VERSION, frame, time, from, to, ttl, content })
}
