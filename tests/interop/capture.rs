//! Making captures, and reading them with `manetlab decode` and with tshark.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use manetd::lab::decode::{Datagram, Datagrams};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::support::{in_project, output_of, program};

/// The values that tshark shows for a frame, by field. Fields that it lacks are left out.
pub type Fields = BTreeMap<String, Vec<String>>;

pub fn committed(name: &str) -> PathBuf {
    in_project("tests/interop/captures").join(name)
}

/// An IP packet from 10.77.0.1 to 10.77.0.2, in the family under test.
pub fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let [from, to] = [1, 2].map(|node| crate::support::ip([10, 77, 0, node].into()));
    let builder = manetd::ip::header::builder(from, to, 7).udp(port, port);
    builder.write(&mut packet, payload).unwrap();
    packet
}

/// A pcap file with a frame each second.
pub fn pcap(datalink: DataLink, frames: impl IntoIterator<Item = Vec<u8>>) -> NamedTempFile {
    let header = PcapHeader { datalink, ..PcapHeader::default() };
    let mut writer = PcapWriter::with_header(NamedTempFile::new().unwrap(), header).unwrap();
    for (second, frame) in (0..).zip(frames) {
        let packet = PcapPacket::new(Duration::from_secs(second), frame.len() as u32, frame);
        writer.write_packet(&packet.unwrap()).unwrap();
    }
    writer.into_inner()
}

/// A pcap file of these UDP payloads on the control port.
pub fn pcap_of(messages: impl IntoIterator<Item = impl AsRef<[u8]>>) -> NamedTempFile {
    pcap(DataLink::RAW, messages.into_iter().map(|bytes| udp(manetd::wire::PORT, bytes.as_ref())))
}

pub fn datagrams(path: &Path) -> Vec<Datagram> {
    Datagrams::new(File::open(path).unwrap()).unwrap().map(Result::unwrap).collect()
}

pub fn decode(path: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program("manetlab"));
    command.arg("decode").arg(path.as_ref());
    command
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn decoded(path: impl AsRef<Path>) -> Vec<Value> {
    json_lines(&output_of(decode(&path).arg("--json")))
}

/// tshark with none of the user's preferences and plug-ins.
pub fn tshark(path: impl AsRef<Path>) -> Command {
    let mut command = Command::new("tshark");
    command.env("HOME", "/nonexistent").env_remove("XDG_CONFIG_HOME");
    command.arg("-nr").arg(path.as_ref());
    command
}

/// Runs `tshark` for these fields. Numbers come in decimal, and flags as 0 and 1.
pub fn fields(tshark: &mut Command, names: &[&str]) -> Vec<Fields> {
    tshark.args(["-T", "fields", "-E", "aggregator=;"]);
    tshark.args(names.iter().flat_map(|name| ["-e", name]));
    let normal = |value: &str| match (value, value.strip_prefix("0x")) {
        ("True", _) => "1".into(),
        ("False", _) => "0".into(),
        (_, Some(hex)) => u64::from_str_radix(hex, 16).unwrap().to_string(),
        _ => value.parse::<std::net::Ipv6Addr>().map_or(value.into(), |it| it.to_string()),
    };
    let frame = |line: &str| {
        let shown = names.iter().zip(line.split('\t')).filter(|(_, values)| !values.is_empty());
        shown.map(|(&name, all)| (name.into(), all.split(';').map(normal).collect())).collect()
    };
    output_of(tshark).lines().map(frame).collect()
}

/// Adds a JSON value as tshark would show it: a list as repeats, an object as `name.key`.
pub fn add(fields: &mut Fields, name: &str, value: &Value) {
    let text = match value {
        Value::Null => return,
        Value::Array(items) => return items.iter().for_each(|item| add(fields, name, item)),
        Value::Object(keys) => {
            return keys.iter().for_each(|(key, it)| add(fields, &format!("{name}.{key}"), it));
        }
        Value::Bool(flag) => u8::from(*flag).to_string(),
        Value::Number(number) => number.to_string(),
        // A field has one type, so the dissector has a second one for IPv6.
        Value::String(text) if text.contains("::") || text.matches(':').count() == 7 => {
            let suffix =
                if name.starts_with("manetd.") && !name.contains("companion") { "6" } else { "" };
            return fields.entry(format!("{name}{suffix}")).or_default().push(text.clone());
        }
        Value::String(text) => text.clone(),
    };
    fields.entry(name.into()).or_default().push(text);
}

/// Checks that tshark's AODV dissector finds the same messages of IPv4 as `manetlab decode`, with the
/// same value in every field. Gives their number.
#[track_caller]
pub fn compare_with_tshark(path: &Path) -> usize {
    let mut names: Vec<_> = FIELDS.iter().map(|&(_, _, name)| name).collect();
    names.extend(["aodv.type", "aodv.destcount", "aodv.unreach_dest_ip", "frame.time_epoch"]);
    names.sort();
    names.dedup();
    let mut theirs = fields(tshark(path).args(["-Y", "ip && aodv && !icmp"]), &names);
    let mut ours = decoded(path);
    ours.retain(|line| line["type"] != "reverse_rreq");
    ours.retain(|line| line["from"].as_str().is_some_and(|from| !from.contains(':')));

    assert_eq!(ours.len(), theirs.len(), "the number of messages in {}", path.display());
    for (line, theirs) in ours.iter().zip(&mut theirs) {
        let time: f64 = theirs.remove("frame.time_epoch").unwrap()[0].parse().unwrap();
        assert!((time - line["time"].as_f64().unwrap()).abs() < 2e-6, "{time} in {line}");
        assert_eq!(&as_tshark_fields(line), theirs, "{} in {}", line, path.display());
    }
    ours.len()
}

/// The message type (`*` for any), our key and tshark's field.
const FIELDS: &[(&str, &str, &str)] = &[
    ("*", "frame", "frame.number"),
    ("*", "from", "ip.src"),
    ("*", "to", "ip.dst"),
    ("*", "ttl", "ip.ttl"),
    ("*", "hop_count", "aodv.hopcount"),
    ("*", "destination", "aodv.dest_ip"),
    ("*", "destination_seq", "aodv.dest_seqno"),
    ("*", "originator", "aodv.orig_ip"),
    ("rreq", "join", "aodv.flags.rreq_join"),
    ("rreq", "repair", "aodv.flags.rreq_repair"),
    ("rreq", "gratuitous", "aodv.flags.rreq_gratuitous"),
    ("rreq", "destination_only", "aodv.flags.rreq_destinationonly"),
    ("rreq", "unknown_seq", "aodv.flags.rreq_unknown"),
    ("rreq", "id", "aodv.rreq_id"),
    ("rreq", "originator_seq", "aodv.orig_seqno"),
    ("rrep", "repair", "aodv.flags.rrep_repair"),
    ("rrep", "ack_required", "aodv.flags.rrep_ack"),
    ("rrep", "prefix_size", "aodv.prefix_sz"),
    ("rrep", "lifetime_ms", "aodv.lifetime"),
    ("rerr", "no_delete", "aodv.flags.rerr_nodelete"),
];

fn as_tshark_fields(line: &Value) -> Fields {
    let mut fields = Fields::new();
    for &(kind, key, name) in FIELDS {
        if kind == "*" || line["type"] == kind {
            add(&mut fields, name, &line[key]);
        }
    }
    let number = ["rreq", "rrep", "rerr", "rrep_ack"].iter().position(|&it| line["type"] == it);
    add(&mut fields, "aodv.type", &number.map(|place| place + 1).into());
    if let Some(unreachable) = line["unreachable"].as_array() {
        add(&mut fields, "aodv.destcount", &unreachable.len().into());
        for lost in unreachable {
            add(&mut fields, "aodv.unreach_dest_ip", &lost["destination"]);
            add(&mut fields, "aodv.dest_seqno", &lost["seq"]);
        }
    }
    fields
}
