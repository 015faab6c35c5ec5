//! What real daemons of each release sent. A change that fails here breaks the wire format.

use std::collections::BTreeSet;
use std::path::PathBuf;

use manetd::wire::Kind;

use crate::capture::{Fields, add, committed, datagrams, decoded, fields, json_lines, tshark};
use crate::dissector::{compare_with_dissector, known_extensions};
use crate::require;

fn releases() -> Vec<PathBuf> {
    let files = committed("").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let meanings = files.filter(|path| path.extension().is_some_and(|it| it == "jsonl"));
    let captures: Vec<_> = meanings.map(|path| path.with_extension("pcap")).collect();
    assert!(!captures.is_empty());
    captures
}

#[test]
fn each_message_means_what_it_meant_when_it_was_sent() {
    for capture in releases() {
        let then = json_lines(&std::fs::read_to_string(capture.with_extension("jsonl")).unwrap());
        let now = decoded(&capture);
        assert_eq!(now.len(), then.len());
        now.iter().zip(&then).for_each(|(now, then)| assert_eq!(now, then));
    }
}

#[test]
fn the_dissector_reads_each_message_the_same_way() {
    require!(Program("tshark"));
    releases().iter().for_each(|capture| compare_with_dissector(capture));
}

#[test]
fn every_kind_of_message_and_every_extension_is_pinned() {
    let mut kinds = BTreeSet::from_iter(Kind::ALL.iter().copied());
    let mut extensions = known_extensions();
    for datagram in releases().iter().flat_map(|capture| datagrams(capture)) {
        let message = datagram.message().unwrap();
        kinds.remove(&message.kind(datagram.broadcast));
        message.extensions.iter().for_each(|extension| _ = extensions.remove(&extension.kind()));
    }
    assert!(
        kinds.is_empty() && extensions.is_empty(),
        "no capture has {kinds:?} or the extensions {:?}; make golden.toml draw them out, and \
         add a capture with tests/interop/captures/record.sh",
        extensions.keys()
    );
}

#[test]
fn wiresharks_own_dissector_reads_the_messages_of_ipv6_as_the_codec_does() {
    require!(Program("tshark"));
    let capture = committed("manetd-0.2-ipv6.pcap");
    let keys = [
        ("destination", "aodv.dest_ipv6"),
        ("destination_seq", "aodv.dest_seqno"),
        ("originator", "aodv.orig_ipv6"),
        ("hop_count", "aodv.hopcount"),
    ];
    let filter = ["-Y", "aodv.type == 16 || aodv.type == 17"];
    let theirs = fields(tshark(&capture).args(filter), &keys.map(|(_, field)| field));
    let mut ours = decoded(&capture);
    ours.retain(|line| line["type"] == "rreq" || line["type"] == "rrep");
    assert!(ours.len() == theirs.len() && ours.len() > 10);
    for (line, theirs) in ours.iter().zip(theirs) {
        let mut ours = Fields::new();
        keys.iter().for_each(|(key, field)| add(&mut ours, field, &line[key]));
        assert_eq!(ours, theirs);
    }
}
