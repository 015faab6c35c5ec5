//! Small files with the quirks that public ones have.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::prelude::*;

use super::*;
use crate::lab::link::Link;
use crate::lab::mobility::{Mobility, Point};
use crate::lab::node::NodeId;

const SETDEST: &str = r#"
# nodes: 7 (it has two)
set god_ [God instance]
$ns_ at 6.0 "$node_(0) setdest 50.0 -40.0 20.0"
$ns_ at 1.0 "$node_(0) setdest 100.0 0.0 10.0"
$ns_ at 3.0 "$god_ set-dist 0 1 2"
# $ns_ at 2.0 "$node_(0) setdest 0.0 0.0 0.0"
$node_(0) set Y_ 0.0
	$node_(0)	set X_ 0.0 ;# no Z_
$node_(1) set X_ -5.0; $node_(1) set Y_ 7.0; $node_(1) set Z_ 2.0
$ns_ at 0.0 "\$node_(1) setdest -105.0 7.0 1.0"
$ns_ at 4.0 {$node_(1) setdest 0.0 0.0 0.00}
$ns_ at 9.0 "$node_(1) set X_ 300"
"#;

const CBRGEN: &str = r#"
# 0 connecting to 31 (it does not)
set udp_(0) [new Agent/UDP]
$ns_ attach-agent $node_(0) $udp_(0)
set null_(0) [new Agent/Null]
$ns_ attach-agent $node_(4) $null_(0)
set cbr_(0) [new Application/Traffic/CBR]
$cbr_(0) set packetSize_ 500
$cbr_(0) set rate_ 16Kb
$cbr_(0) set random_ 1
$cbr_(0) set maxpkts_ 100
$cbr_(0) attach-agent $udp_(0)
$ns_ connect $udp_(0) $null_(0)
$ns_ at 9 "$cbr_(0) stop"
$ns_ at 2.5 "$cbr_(0) start"
$ns_ at 20 "$cbr_(0) start"
$ns_ at 9 "$node_(4) shutdown"

set tcp [new Agent/TCP]
set sink [new Agent/TCPSink]
$ns_ attach-agent $node_(1) $tcp
$ns_ attach-agent $node_(2) $sink
$tcp set window_ 32
$ns_ connect $tcp $sink
set ftp [$tcp attach-source FTP]
$ns_ at 3 "$ftp start""#;

const BONNMOTION: &str = "2 10 10 4 30 10 6 30 10\n\n0 1 2\n";

const PARAMETERS: &str =
    "model=RandomWaypoint\nignore=60\nx=300\ny=200\nduration=90.0\nnn=12\nminspeed=1\nmaxspeed=2";

const MESHNET: &str = r#"{"nodes": [{"id": 8, "name": "gate"}, {"id": "8"}, {"id": "lone"}],
  "links": [{"source": "8", "target": 10, "source_tq": 0.5, "target_tq": 1},
            {"source": 10, "target": 8, "target_tq": 0.75}, {"source": 9, "target": 10}]}"#;

fn parse(text: &str) -> Result<Import> {
    Format::of(text).context("unrecognised")?.parse(text)
}

fn positions(text: &str, time: f64) -> Vec<Point> {
    let Import::Movement(movement) = parse(text).unwrap() else { panic!("not movement") };
    let position = |(_, track): &(usize, Track)| {
        let mut mover = track.mover();
        mover.advance(time);
        mover.position()
    };
    movement.tracks.iter().map(position).collect()
}

fn topology(text: &str) -> Topology {
    let Import::Topology(topology) = parse(text).unwrap() else { panic!("not a topology") };
    topology
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn read_bytes(bytes: &[u8]) -> Result<Import> {
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, bytes)?;
    read(file.path())
}

#[test]
fn setdest_orders_apply_by_time_and_cut_each_other_short() {
    assert_eq!(positions(SETDEST, 0.0), [[0.0, 0.0, 0.0], [-5.0, 7.0, 2.0]]);
    assert_eq!(positions(SETDEST, 2.0), [[10.0, 0.0, 0.0], [-7.0, 7.0, 2.0]]);
    assert_eq!(positions(SETDEST, 7.0), [[50.0, -20.0, 0.0], [-9.0, 7.0, 2.0]]);
    assert_eq!(positions(SETDEST, 99.0), [[50.0, -40.0, 0.0], [300.0, 7.0, 2.0]]);
}

#[test]
fn a_node_that_is_placed_late_waits_there() {
    let text = "$ns_ at 5 \"$n3 set X_ 1\"\n$ns_ at 5 \"$n3 set Y_ 2\"";
    assert_eq!(positions(text, 0.0), [[1.0, 2.0, 0.0]]);
}

#[test]
fn a_trace_ends_at_its_last_order_and_single_trips_at_their_arrival() {
    let single = "$n0 set X_ 0\n$n0 set Y_ 0\n$ns at 1 \"$n0 setdest 80 0 2\"";
    for (text, end) in [(SETDEST, 9.0), (single, 41.0), (BONNMOTION, 6.0)] {
        assert!(matches!(parse(text).unwrap(), Import::Movement(found) if found.end == end));
    }
}

#[test]
fn bonnmotion_nodes_wait_at_their_first_waypoint() {
    assert_eq!(positions(BONNMOTION, 0.0), [[10.0, 10.0, 0.0], [1.0, 2.0, 0.0]]);
    assert_eq!(positions(BONNMOTION, 3.0)[0], [20.0, 10.0, 0.0]);
}

#[test]
fn bonnmotion_may_have_heights() {
    assert_eq!(positions("0 0 0 0 2 4 6 8", 1.0), [[2.0, 3.0, 4.0]]);
    assert_eq!(positions("#3D\n0 0 0 0 2 4 6 8 9 9 9 9", 1.0), [[2.0, 3.0, 4.0]]);
}

#[test]
fn bonnmotion_parameters_give_a_model() {
    let Import::Parameters(found) = parse(PARAMETERS).unwrap() else { panic!("not parameters") };
    assert_eq!((found.nodes, found.area, found.duration.into()), (12, [300.0, 200.0], 90.0));
    let Mobility::RandomWaypoint(roaming) = found.mobility else { panic!("another model") };
    assert_eq!((roaming.max_speed, roaming.warm_up.into()), (2.0, 60.0));
}

#[test]
fn cbrgen_is_read_from_its_commands_and_not_its_comments() {
    let cbr = Some(Cbr { size: 500, interval: 0.25, dither: true, packets: Some(100) });
    let connections = vec![
        Connection { from: 0, to: 4, start: 2.5, stop: Some(9.0), cbr },
        Connection { from: 0, to: 4, start: 20.0, stop: None, cbr },
        Connection { from: 1, to: 2, start: 3.0, stop: None, cbr: None },
    ];
    let switches = vec![Switch { time: 9.0, node: 4, on: false }];
    assert_eq!(parse(CBRGEN).unwrap(), Import::Traffic(Workload { connections, switches }));
}

#[test]
fn a_topology_merges_repeats_and_adds_undeclared_nodes() {
    let found = topology(MESHNET);
    assert_eq!(found.names, ["gate", "lone", "9", "10"]);
    assert_eq!(String::from(found.links), "1-4 3-4");
    let link = Link { from: NodeId::from_index(0), to: NodeId::from_index(3) };
    assert_eq!(found.quality, [(link, 0.75), (link.reversed(), 1.0)].into());
    assert_eq!(topology(r#"{"links": [{"source": "b", "target": "a"}]}"#).names, ["a", "b"]);
}

#[test]
fn netjson_collections_unite_and_aliases_are_their_node() {
    let found = topology(
        r#"{"type": "NetworkCollection", "collection": [
          {"nodes": [{"id": "a", "label": "roof", "local_addresses": ["a1", "a2"]}, {"id": "b"}],
           "links": [{"source": "a1", "target": "b"}, {"source": "a1", "target": "a2"}]},
          {"type": "DeviceConfiguration"},
          {"nodes": [{"id": "c"}, {"id": "b"}], "links": [{"source": "c", "target": "b"}]}]}"#,
    );
    assert_eq!(found.names, ["roof", "b", "c"]);
    assert_eq!(String::from(found.links), "1-2 2-3");
}

#[test]
fn broken_files_are_refused_with_the_place() {
    let crowd = "0 0 0\n".repeat(limits::NODES + 1);
    for (text, start) in [
        ("$n0 set X_ 1\n\n$n0 set Y_ 3.9xxx", "line 3: `3.9xxx` is not a number"),
        ("$n0 set X_ nan", "line 1: `nan` is not a number"),
        ("$n0 set X_ 1\n$ns at 1 \"$n0 setdest 1 2 3", "line 2: a quote is not closed"),
        ("$n0 set X_ 1\nexec touch x", "line 2: `exec touch x` is no movement command"),
        ("$node_($i) set X_ 1", "line 1: `$node_($i)` is not a node"),
        ("$ns at -1 \"$n0 set X_ 1\"", "line 1: the time is negative"),
        ("$n4 set X_ 1", "$node_(4): it has no starting position"),
        ("$n0 set X_ 1e300\n$n0 set Y_ 1", "$node_(0): 1e300 is out of bounds"),
        ("$ns attach-agent $n0 $udp", "line 1: `$udp` is not set"),
        (&CBRGEN.replace("Traffic/CBR", "Traffic/Pareto"), "`$cbr_(0)`: `Application/Traffic/P"),
        (&CBRGEN.replace("$ns_ connect $tcp $sink", ""), "`$ftp`: it does not join two nodes"),
        ("0 1 1\n0 1 1 5 2", "line 2: 5 numbers do not make waypoints"),
        ("5 1 1 4 2 2", "line 1: time 4 follows 5"),
        (&crowd, "line 5001: more nodes than the limit"),
        (&PARAMETERS.replace("RandomWaypoint", "RPGM"), "line 1: the lab cannot draw `RPGM`"),
        ("{\"links\": [\n{\"source\": 1}]}", "line 2: missing field `target`"),
        ("// a note\n{\"links\": []}", "line 1: expected value"),
        ("{\"nodes\": [\n{\"id\": \"K\u{fffd}ln\"}]}", "line 2: the text is not UTF-8"),
        ("{\"type\": \"DeviceConfiguration\"}", "the JSON has no `nodes` or `links`"),
    ] {
        let error = format!("{:#}", parse(text).unwrap_err());
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn encoding_and_compression_change_nothing() {
    for text in [SETDEST, CBRGEN, BONNMOTION, PARAMETERS, MESHNET] {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n\r\n"));
        let utf16: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [windows.as_bytes(), &utf16, &gzip(text.as_bytes())] {
            assert_eq!(read_bytes(bytes).unwrap(), parse(text).unwrap());
        }
    }
}

#[test]
fn gzip_that_is_cut_short_or_expands_too_far_is_refused() {
    let megabyte = gzip(&[b' '; 1 << 20]);
    for (bytes, cause) in [(&megabyte[..99], "damaged"), (&megabyte.repeat(500), "the limit")] {
        let error = read_bytes(bytes).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

proptest! {
    #[test]
    fn a_file_with_any_word_replaced_loads_or_is_refused_in_one_line(
        text in prop::sample::select(vec![SETDEST, CBRGEN, BONNMOTION, PARAMETERS, MESHNET]),
        place: prop::sample::Index,
        word in "-1|0|1e308|1e-320|99999999999|\\$node_\\(4294967295\\)|\\PC{0,6}",
    ) {
        let mut words: Vec<_> = text.split(' ').collect();
        *place.get_mut(&mut words) = &word;
        if let Err(error) = parse(&words.join(" ")) {
            prop_assert_eq!(format!("{error:#}").lines().count(), 1);
        }
    }
}
