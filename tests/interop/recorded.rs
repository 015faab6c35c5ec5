//! The captures in `captures/`, and any in the folder that `MANET_CAPTURES` names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use manetd::wire::Kind;

use crate::capture::{committed, compare_with_tshark, datagrams, pcap_of};
use crate::require;

fn captures_under(folder: &Path) -> Vec<PathBuf> {
    let is_capture = |path: &PathBuf| {
        let name = path.to_string_lossy();
        [".pcap", ".pcapng", ".cap"].iter().any(|end| name.trim_end_matches(".gz").ends_with(end))
    };
    let entries = folder.read_dir().unwrap_or_else(|error| panic!("{folder:?}: {error}"));
    let paths = entries.map(|entry| entry.unwrap().path());
    let found =
        paths.flat_map(|path| if path.is_dir() { captures_under(&path) } else { vec![path] });
    found.filter(is_capture).collect()
}

fn captures() -> Vec<PathBuf> {
    let folders = [Some(committed("")), std::env::var_os("MANET_CAPTURES").map(PathBuf::from)];
    let found = folders.into_iter().flatten().flat_map(|folder| {
        let captures = captures_under(&folder);
        assert!(!captures.is_empty(), "{} holds no capture", folder.display());
        captures
    });
    found.collect()
}

#[test]
fn every_field_of_every_message_is_what_tshark_reads() {
    require!(Program("tshark"));
    for path in captures() {
        println!("{}: {} messages agree", path.display(), compare_with_tshark(&path));
    }
}

#[test]
fn every_message_encodes_to_the_bytes_that_it_came_from() {
    for path in captures() {
        for datagram in datagrams(&path) {
            let place = format!("frame {} of {}", datagram.frame, path.display());
            assert_eq!(datagram.message().expect(&place).encode(), datagram.payload, "{place}");
        }
    }
}

#[test]
fn the_captures_of_ns3_hold_every_message_of_the_rfc() {
    for name in ["ns3-wifi.pcap", "ns3-radiotap.pcap"] {
        let kinds: BTreeSet<_> = (datagrams(&committed(name)).iter())
            .map(|datagram| datagram.message().unwrap().kind(datagram.broadcast))
            .collect();
        assert_eq!(kinds, [Kind::Rreq, Kind::Rrep, Kind::Rerr, Kind::RrepAck, Kind::Hello].into());
    }
}

/// ns-3 never sets J, R, N or a prefix size, and its numbers stay small.
#[test]
fn each_single_bit_of_each_message_means_the_same_to_tshark() {
    require!(Program("tshark"));
    let mut messages = Vec::new();
    for (kind, length) in [(1, 24), (2, 20), (3, 20)] {
        for bit in 8..8 * length {
            let mut message = vec![0; length];
            (message[0], message[bit / 8]) = (kind, 0x80 >> (bit % 8));
            if kind == 3 {
                message[3] = 2;
            }
            messages.push(message);
        }
    }
    assert_eq!(compare_with_tshark(pcap_of(messages).path()), 8 * (23 + 19 + 19));
}
