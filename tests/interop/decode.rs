//! `manetlab decode`: containers, link layers, pipes and damage.

use std::io::{BufRead, BufReader, Cursor, Write};
use std::process::{Command, Stdio};

use flate2::write::GzEncoder;
use manetd::lab::decode::Datagrams;
use manetd::wire::PORT;
use pcap_file::DataLink;
use proptest::prelude::*;
use tempfile::NamedTempFile;

use crate::capture::{
    committed, compare_with_tshark, decode, decoded, json_lines, pcap, pcap_of, udp,
};
use crate::require;
use crate::support::{Mesh, output_of, refusal_of};

const RERR: [u8; 12] = [3, 0x80, 0, 1, 10, 77, 0, 9, 0, 0, 0, 6];
const SNAP: &[u8] = &[0xaa, 0xaa, 3, 0, 0, 0, 8, 0];
const MAC: &[u8] = &[2, 0, 0, 0, 0, 1];

fn file_of(bytes: &[u8]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    file
}

/// The header of an 802.11 frame, up to its sequence number.
fn wifi(kind: u8, flags: u8) -> Vec<u8> {
    [&[kind, flags, 0, 0], MAC, MAC, MAC, &[0, 0]].concat()
}

/// ns-3's capture, as editcap writes it in another format.
fn converted(format: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    let source = committed("ns3-wifi.pcap");
    output_of(Command::new("editcap").args(["-F", format]).arg(source).arg(file.path()));
    file
}

#[test]
fn a_message_is_one_readable_line_or_one_of_json() {
    let file = pcap_of([[&RERR[..], &[69, 1, 20, 99, 2, 0xab, 0xcd]].concat(), vec![1, 2]]);
    assert_eq!(
        output_of(&mut decode(&file)),
        "    1    0.000000 10.77.0.1 > 10.77.0.2 ttl 7 RERR 10.77.0.9 seq 6, flags N \
         [battery_floor 20%] [extension 99: abcd]\n    \
         2    1.000000 10.77.0.1 > 10.77.0.2 ttl 7 unreadable: the message is cut short [0102]\n"
    );
    let lines = decoded(&file);
    assert_eq!(
        lines[0],
        serde_json::json!({
            "version": 1, "frame": 1, "time": 0.0, "from": "10.77.0.1", "to": "10.77.0.2", "ttl": 7,
            "kind": "rerr", "type": "rerr", "no_delete": true,
            "unreachable": [{ "destination": "10.77.0.9", "seq": 6 }],
            "extensions": [
                { "type": 69, "name": "battery_floor", "value": 20 },
                { "type": 99, "name": "opaque", "value": { "data": [0xab, 0xcd] } },
            ],
        })
    );
    assert_eq!(lines[1]["error"], "the message is cut short");
}

#[test]
fn every_link_layer_is_read_as_tshark_reads_it() {
    require!(Program("tshark"));
    let ip = udp(PORT, &RERR);
    let radiotap = |flags| vec![0, 0, 9, 0, 2, 0, 0, 0, flags];
    let prism = [&[0x44, 0, 0, 0, 144][..], &[0; 139]].concat();
    let avs = [&[0x80, 0x21, 0x10, 1, 0, 0, 0, 64][..], &[0; 56]].concat();
    let ethernet = vec![
        [MAC, MAC, &[8, 0]].concat(),
        [MAC, MAC, &[0x81, 0, 0, 5, 8, 0]].concat(),
        [MAC, MAC, &[0, 48], SNAP].concat(),
        [MAC, MAC, &[0x88, 0x64, 0x11, 0, 0, 1, 0, 42, 0, 0x21]].concat(),
    ];
    let wifis = vec![
        [&wifi(0x08, 0), SNAP].concat(),
        [&wifi(0x08, 3), MAC, SNAP].concat(),
        [&wifi(0x88, 0)[..], &[0, 0], SNAP].concat(),
        [&wifi(0x88, 0x80)[..], &[0; 6], SNAP].concat(),
        [&wifi(0x88, 3), MAC, &[0, 1], &[0, 31, 0, 0, 0, 0], SNAP].concat(),
        [
            &wifi(0x88, 0)[..],
            &[0x80, 0],
            MAC,
            MAC,
            &[0, 9],
            SNAP,
            &[0; 2],
            MAC,
            MAC,
            &[0, 48],
            SNAP,
        ]
        .concat(),
    ];
    let radiotaps = vec![
        [&radiotap(0)[..], &wifi(0x08, 0), SNAP].concat(),
        [&radiotap(0x20)[..], &wifi(0x88, 0), &[0; 4], SNAP].concat(),
    ];
    for (link, headers) in [
        (DataLink::ETHERNET, ethernet),
        (DataLink::IEEE802_11, wifis),
        (DataLink::IEEE802_11_RADIOTAP, radiotaps),
        (DataLink::LINUX_SLL, vec![[&[0, 0, 0, 1, 0, 6], MAC, &[0, 0, 8, 0]].concat()]),
        (
            DataLink::LINUX_SLL2,
            vec![[&[8, 0, 0, 0, 0, 0, 0, 2, 0, 1, 0, 6], MAC, &[0, 0]].concat()],
        ),
        (DataLink::PPP, vec![vec![0, 0x21], vec![0xff, 3, 0, 0x21]]),
        (DataLink::NULL, vec![vec![2, 0, 0, 0]]),
        (DataLink::LOOP, vec![vec![0, 0, 0, 2]]),
        (DataLink::PPI, vec![[&[0, 0, 8, 0, 105, 0, 0, 0], &wifi(0x08, 0)[..], SNAP].concat()]),
        (DataLink::IEEE802_11_PRISM, vec![[&prism[..], &wifi(0x08, 0), SNAP].concat()]),
        (DataLink::IEEE802_11_AVS, vec![[&avs[..], &wifi(0x08, 0), SNAP].concat()]),
        (DataLink::PPP_WITH_DIR, vec![vec![1, 0xff, 3, 0, 0x21]]),
        (DataLink::PPP_ETHER, vec![vec![0x11, 0, 0, 1, 0, 42, 0, 0x21]]),
        (DataLink::C_HDLC, vec![vec![0x0f, 0, 8, 0]]),
        (DataLink::NFLOG, vec![vec![2, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, 48, 0, 9, 0]]),
        (DataLink::Unknown(12), vec![vec![]]),
        (DataLink::RAW, vec![vec![]]),
        (DataLink::IPV4, vec![vec![]]),
    ] {
        // Four more bytes stand for a frame check sequence that nothing announces.
        let frames = headers.iter().map(|header| [header, &ip[..], &[0xfc; 4]].concat());
        assert_eq!(compare_with_tshark(pcap(link, frames).path()), headers.len(), "{link:?}");
    }
}

#[test]
fn every_container_gives_the_same_messages() {
    require!(Program("editcap"));
    let expected = decoded(committed("ns3-wifi.pcap"));
    let pcapng = std::fs::read(converted("pcapng")).unwrap();
    let mut gzip = GzEncoder::new(NamedTempFile::new().unwrap(), Default::default());
    gzip.write_all(&pcapng).unwrap();
    for file in [converted("nsecpcap"), file_of(&pcapng), gzip.finish().unwrap()] {
        assert_eq!(decoded(&file), expected);
    }
    assert_eq!(decoded(file_of(&pcapng.repeat(2))).len(), 2 * expected.len());
}

#[test]
fn it_follows_live_captures_through_a_pipe() {
    require!(Namespaces, Program("dumpcap"));
    let net = Mesh::new("a-b").bare().start();
    net.route_statically("a b");
    let socket = net.within("a", || std::net::UdpSocket::bind((net.address("a"), PORT)));
    for flags in ["-i wl0", "-i any -y LINUX_SLL -P", "-i any -y LINUX_SLL2"] {
        let mut dumpcap = net.command("b", "dumpcap");
        dumpcap.args(["-q", "-a", "duration:60", "-w", "-"]).args(flags.split(' '));
        let mut dumpcap = dumpcap.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut reader = decode("-");
        reader.stdin(dumpcap.stdout.take().unwrap()).stdout(Stdio::piped());
        let mut reader = reader.spawn().unwrap();
        let mut lines = BufReader::new(reader.stdout.take().unwrap()).lines();
        let first = std::thread::spawn(move || lines.next());
        crate::support::wait_for("a line while the capture still runs", || {
            socket.send_to(&RERR, (net.address("b"), PORT)).ok();
            first.is_finished()
        });
        dumpcap.kill().and_then(|()| dumpcap.wait()).and_then(|_| reader.wait()).unwrap();
        let line = first.join().unwrap().expect(flags).unwrap();
        assert!(line.ends_with("10.77.0.1 > 10.77.0.2 ttl 64 RERR 10.77.0.9 seq 6, flags N"));
    }
}

#[test]
fn a_truncated_file_yields_what_is_whole_and_then_says_so() {
    require!(Program("editcap"));
    let all = decoded(committed("ns3-wifi.pcap"));
    for format in ["pcap", "pcapng"] {
        let bytes = std::fs::read(converted(format)).unwrap();
        let file = file_of(&bytes[..bytes.len() - 5]);
        let output = decode(&file).arg("--json").output().unwrap();
        assert_eq!(json_lines(&String::from_utf8_lossy(&output.stdout)), all[..all.len() - 1]);
        let (name, last) = (file.path().display(), &all[all.len() - 1]["frame"]);
        let error = refusal_of(&mut decode(&file));
        assert!(error.starts_with(&format!("error: {name}: it is truncated in frame {last};")));
    }
}

#[test]
fn what_is_no_capture_is_refused_in_one_line() {
    let header = &std::fs::read(committed("ns3-wifi.pcap")).unwrap()[..10];
    for (bytes, reason) in [
        (&b""[..], "it is empty"),
        (b"version = 1\n", "neither pcap nor pcapng"),
        (header, "truncated in its header"),
        (&[0x0a, 0x0d, 0x0d, 0x0a, 0, 0, 0, 28, 1, 2, 3, 4], "damaged at its header"),
    ] {
        let error = refusal_of(&mut decode(file_of(bytes).path()));
        assert!(error.contains(reason), "{error}");
    }
    assert!(refusal_of(&mut decode("/nonexistent.pcap")).contains("cannot read"));
    assert!(refusal_of(&mut decode("/")).contains("directory"));
}

#[test]
fn frames_that_hold_no_message_or_cannot_be_read_are_accounted_for() {
    let message = udp(PORT, &RERR);
    let mut quoted = Vec::new();
    let icmp = etherparse::PacketBuilder::ipv4([10, 77, 0, 2], [10, 77, 0, 1], 9);
    icmp.icmpv4_raw(3, 3, [0; 4]).write(&mut quoted, &message).unwrap();
    let encrypted = [&wifi(0x08, 0x40), SNAP, &message].concat();
    for (file, note) in [
        (pcap(DataLink::RAW, [udp(269, &RERR), quoted]), "nothing for UDP port 654 in 2 frames"),
        (pcap(DataLink::IEEE802_11, [encrypted]), "skipped 1 of 1 frames: they are encrypted"),
        (pcap(DataLink::SLIP, [message.clone()]), "link type 8 is not supported"),
    ] {
        let output = decode(&file).output().unwrap();
        assert!(output.status.success() && output.stdout.is_empty());
        assert!(String::from_utf8_lossy(&output.stderr).contains(note), "{output:?}");
    }
    let snapped = pcap(DataLink::RAW, [message[..32].to_vec()]);
    assert_eq!(decoded(snapped)[0]["error"], "the frame holds only 4 of its 12 bytes");
}

#[test]
fn memory_does_not_grow_with_the_capture() {
    let frames = [udp(PORT, &RERR), udp(9, &[0; 1400])];
    let file = std::fs::read(pcap(DataLink::RAW, frames)).unwrap();
    let (header, megabytes) = (&file[..24], file[24..].repeat(700));
    let mut child = decode("-").stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(header).unwrap();
    let [early, late] = [10, 100].map(|count| {
        (0..count).for_each(|_| input.write_all(&megabytes).unwrap());
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let peak = status.split_whitespace().skip_while(|&word| word != "VmHWM:").nth(1);
        peak.unwrap().parse::<u32>().unwrap()
    });
    drop(input);
    assert!(child.wait().unwrap().success());
    assert!(late < early + 1024, "from {early} kB to {late} kB");
}

proptest! {
    #[test]
    fn damage_spares_the_frames_before_it_and_never_panics(
        name in proptest::sample::select(&["ns3-wifi.pcap", "ns3-radiotap.pcap"][..]),
        changes in proptest::collection::vec((300..5000_usize, any::<u8>()), 1..40),
    ) {
        let mut bytes = std::fs::read(committed(name)).unwrap();
        let first = Datagrams::new(Cursor::new(bytes.clone())).unwrap().next().unwrap().unwrap();
        changes.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        let read: Vec<_> = Datagrams::new(Cursor::new(bytes)).unwrap().flatten().collect();
        prop_assert_eq!(&read[0], &first);
    }
}
