//! The Lua dissector, through tshark. It, `manetlab decode` and the manual must know every
//! extension that the codec knows.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::process::Command;

use manetd::ip::Family;
use manetd::wire::{Extension, Message};
use serde_json::Value;

use crate::capture::{Fields, add, decode, decoded, fields, pcap_of, tshark};
use crate::require;
use crate::support::{either, in_project, output_of};

fn dissect(path: impl AsRef<Path>) -> Command {
    let script = in_project("src/wire/wireshark/manetd.lua");
    let mut command = tshark(path);
    command.arg("-X").arg(format!("lua_script:{}", script.display()));
    command
}

/// An RREP-ACK with one extension, given each of its bytes by its place.
fn with_extension(kind: u8, length: u8, byte: impl Fn(u8) -> u8) -> Vec<u8> {
    [either(4, 19), 0, kind, length].into_iter().chain((0..length).map(byte)).collect()
}

/// Whether the codec skips the first extension of a message. It is `None` if the codec refuses it.
fn is_opaque(bytes: &[u8]) -> Option<bool> {
    fn over<A: Family>(bytes: &[u8]) -> Option<bool> {
        let message = Message::<A>::from_bytes(bytes).ok()?;
        Some(matches!(message.extensions[0], Extension::Opaque { .. }))
    }
    either(over::<Ipv4Addr>(bytes), over::<Ipv6Addr>(bytes))
}

/// A message for each type of extension that the codec knows, found by trying them all.
pub fn known_extensions() -> BTreeMap<u8, Vec<u8>> {
    let is_known = |bytes: &Vec<u8>| is_opaque(bytes) == Some(false);
    let known = (0..=u8::MAX).filter_map(|kind| {
        // Starting at 8 gives each list an item.
        let mut samples =
            (8..=u8::MAX).chain(0..8).map(|length| with_extension(kind, length, |_| 0));
        Some((kind, samples.find(is_known)?))
    });
    known.collect()
}

/// What the dissector must show for a line of `manetlab decode --json`.
fn expected(line: &Value) -> Fields {
    let mut fields = Fields::new();
    add(&mut fields, "frame.number", &line["frame"]);
    if line["type"] == "reverse_rreq" {
        for key in ["hop_count", "id", "destination", "destination_seq", "source", "reply_time_ms"]
        {
            add(&mut fields, &format!("manetd.reverse_rreq.{key}"), &line[key]);
        }
    }
    let kind = line["kind"].as_str().unwrap();
    if !["rreq", "rrep", "rerr", "rrep_ack", "hello"].contains(&kind) {
        add(&mut fields, "manetd.kind", &line["kind"]);
    }
    for extension in line["extensions"].as_array().unwrap() {
        add(&mut fields, "manetd.extension", &extension["type"]);
        match extension["name"].as_str().unwrap() {
            "opaque" => add(&mut fields, "manetd.skipped", &1.into()),
            name => add(&mut fields, &format!("manetd.{name}"), &extension["value"]),
        }
    }
    fields
}

/// Checks that the dissector reads every message of a capture as `manetlab decode` does.
pub fn compare_with_dissector(path: &Path) {
    let ours: Vec<_> = decoded(path).iter().map(expected).collect();
    let mut names: BTreeSet<_> = ours.iter().flat_map(Fields::keys).map(String::as_str).collect();
    names.extend(["manetd.kind", "manetd.skipped", "manetd.malformed", "_ws.lua.error"]);
    let theirs = fields(dissect(path).args(["-Y", "udp.port == 654"]), &Vec::from_iter(names));
    assert_eq!(ours.len(), theirs.len());
    for (ours, theirs) in ours.iter().zip(&theirs) {
        assert_eq!(ours, theirs, "src/wire/wireshark/manetd.lua (right) differs from the codec");
    }
}

#[test]
fn it_reads_every_type_of_extension_at_every_length_as_the_codec_does() {
    require!(Program("tshark"));
    let known = known_extensions();
    let mut samples = Vec::new();
    for kind in 0..=u8::MAX {
        let longest = if known.contains_key(&kind) { either(32, 64) } else { 4 };
        for length in (0..=longest).chain(252..=255) {
            samples.push(with_extension(kind, length, |_| 0));
            samples.push(with_extension(kind, length, |at| at | 0x80));
        }
    }
    for (&kind, blank) in &known {
        for (place, value) in
            (0..blank[3]).flat_map(|at| [1, 2, 3, 4, 5, 32, 64, 128].map(|it| (at, it)))
        {
            samples.push(with_extension(kind, blank[3], |at| if at == place { value } else { 0 }));
        }
    }
    samples.retain(|bytes| is_opaque(bytes).is_some());
    compare_with_dissector(pcap_of(samples).path());
}

#[test]
fn it_names_each_message_with_each_extension_as_the_codec_does() {
    require!(Program("tshark"));
    let bodies = either(
        [(1, 24), (2, 20), (3, 28), (4, 2), (5, 24)],
        [(16, 48), (17, 44), (18, 64), (19, 2), (20, 48)],
    )
    .map(|(kind, length)| std::iter::once(kind).chain(1..length).collect::<Vec<u8>>());
    let mut tails: Vec<_> = known_extensions().into_values().map(|it| it[2..].to_vec()).collect();
    tails.extend([tails.concat(), vec![]]);
    let messages =
        bodies.iter().flat_map(|body| tails.iter().map(move |it| [&body[..], it].concat()));
    compare_with_dissector(pcap_of(messages).path());
}

#[test]
fn decode_and_the_manual_name_every_extension() {
    let known = known_extensions();
    assert!(known.len() >= 24, "{known:?}");
    let file = pcap_of(known.values());
    let text = output_of(&mut decode(&file));
    let manual = std::fs::read_to_string(in_project("docs/wire-format.md")).unwrap();
    for ((kind, line), text) in known.keys().zip(decoded(&file)).zip(text.lines()) {
        let name = line["extensions"][0]["name"].as_str().unwrap();
        assert!(name != "opaque" && text.contains(&format!("[{name}")), "{kind} in {text}");
        let row = format!("| {kind} | `{name}` |");
        assert!(manual.contains(&row), "docs/wire-format.md lacks the row {row}");
    }
}

#[test]
fn it_keeps_wiresharks_own_fields_and_adds_to_the_summary() {
    require!(Program("tshark"));
    let call = [&[1, 0, 0, 3][..], &[0; 20], &[72, 7, 2, 0, 0x10, 10, 77, 0, 9]].concat();
    let reverse = [&[5, 0, 0, 2, 0, 0, 0, 7, 10, 77, 0, 9, 0, 0, 0, 6, 10, 77, 0, 1][..], &[0; 4]];
    let file = pcap_of([call, reverse.concat()]);
    let filter = "aodv.hopcount == 3 && manetd.help && manetd.help.flags.no_flood == 1 \
        && manetd.help.flags.retry == 0 || manetd.reverse_rreq";
    let summary = output_of(dissect(&file).args(["-Y", filter]));
    let [call, reverse] = summary.lines().collect::<Vec<_>>()[..] else { panic!("{summary}") };
    assert!(call.contains("Call for help: Route Request") && call.ends_with("[help]"), "{call}");
    let wanted = "Reverse Route Request: D: 10.77.0.9, S: 10.77.0.1 Id=7 Hcnt=2 DSN=6";
    assert!(reverse.contains("AODV") && reverse.ends_with(wanted), "{reverse}");
}

#[test]
fn it_marks_what_is_cut_short_or_may_not_be_skipped_and_raises_no_lua_error() {
    require!(Program("tshark"));
    let whole = [&[5; 24][..], &[68, 4, 1, 2, 3, 4]].concat();
    let cuts = (1..whole.len()).filter(|&length| length != 24).map(|length| &whole[..length]);
    let mut bad: Vec<&[u8]> = cuts.collect();
    bad.extend([&[4, 0, 255, 0][..], &[4, 0, 77]]);
    let others: [&[u8]; 5] = [&[1], &[2, 0, 0], &[3, 0], &[3, 0, 0, 9, 1], &[99, 1, 2]];
    let file = pcap_of(bad.iter().chain(&others));
    let shown = fields(&mut dissect(&file), &["manetd.malformed", "_ws.lua.error"]);
    assert_eq!(shown.len(), bad.len() + others.len());
    for (place, frame) in shown.iter().enumerate() {
        assert!(!frame.contains_key("_ws.lua.error"), "frame {}", place + 1);
        assert_eq!(frame.contains_key("manetd.malformed"), place < bad.len(), "{place}");
    }
}

crate::also_over_ipv6!(
    it_reads_every_type_of_extension_at_every_length_as_the_codec_does,
    it_names_each_message_with_each_extension_as_the_codec_does,
    decode_and_the_manual_name_every_extension,
);
