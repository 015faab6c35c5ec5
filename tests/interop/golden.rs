//! What real daemons of each release sent. A change that fails here breaks the wire format.

use std::collections::BTreeSet;
use std::path::PathBuf;

use manetd::wire::Kind;

use crate::capture::{committed, datagrams, decoded, json_lines};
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
