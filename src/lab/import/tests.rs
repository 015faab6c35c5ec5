//! Small files with the quirks that public ones have.

use std::io::Write;

use anyhow::Context;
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
            {"source": 10, "target": 8, "target_tq": 0.75}, {"source": 9, "target": 10.0}]}"#;

const FCD: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!-- <configuration><fcd-output value="a.xml"/></configuration> -->
<fcd-export>
  <timestep time="0.00"> <vehicle id="a&amp;b" x="0" y="0" speed="0"/> </timestep>
  <timestep time="2.00">
    <vehicle id="a&amp;b" x="20" y="0" speed="10"/> <person id="a&amp;b" x="5" y="6" z="7"/>
  </timestep>
  <timestep time="00:00:04"> <person id="a&amp;b" x="5" y="8" z="7"/> </timestep>
  <timestep time="00:01:00"> <vehicle id="a&amp;b" x="90" y="0" speed="0"/> </timestep>
</fcd-export>"#;

fn parse(text: &str) -> Result<Import> {
    Ok(document(text)?.import)
}

fn document(text: &str) -> Result<Document> {
    Document::parse(text)?.context("unrecognised")
}

fn switches(all: &[Switch]) -> Vec<(f64, usize, bool)> {
    all.iter().map(|switch| (switch.time, switch.node, switch.on)).collect()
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
fn node_link_json_is_read_in_each_dialect() {
    let nodes = r#""nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}]"#;
    for (rest, links) in [
        (r#""edges": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]"#, "1-2 2-3"),
        (r#""links": [{"source": 0, "target": 1}, {"source": 1, "target": 2}]"#, "1-2 2-3"),
        (r#""directed": true, "edges": [{"source": "c", "target": "b"}]"#, "3>2"),
    ] {
        let found = topology(&format!("{{{nodes}, {rest}}}"));
        assert_eq!((found.names.concat(), String::from(found.links)), ("abc".into(), links.into()));
    }
    let by_id =
        r#"{"nodes": [{"id": 2}, {"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1}]}"#;
    assert_eq!(String::from(topology(by_id).links), "2-3");
}

#[test]
fn meshviewer_has_host_names_and_a_quality_may_be_text() {
    for qualities in [
        r#""source_tq": 0.75, "target_tq": "0.5""#,
        r#""properties": {"nlq": "0.75", "more": [{"lq": 1}], "lq": 0.5}"#,
    ] {
        let found = topology(&format!(
            r#"{{"nodes": [{{"node_id": "x", "hostname": "roof"}}, {{"node_id": "y"}}],
                "links": [{{"source": "x", "target": "y", {qualities}}}]}}"#
        ));
        assert_eq!(found.names, ["roof", "y"]);
        assert_eq!(Vec::from_iter(found.quality.into_values()), [0.75, 0.5]);
    }
}

#[test]
fn the_nodes_of_a_second_array_follow_those_of_the_first() {
    let text = "$BS(0) set X_ 9; $BS(0) set Y_ 9\n$node_(0) set X_ 1; $node_(0) set Y_ 1";
    assert_eq!(positions(text, 0.0), [[1.0, 1.0, 0.0], [9.0, 9.0, 0.0]]);
}

#[test]
fn cbrgen_makes_a_tcp_flow_in_one_command() {
    let text = "set tcp_(0) [$ns_ create-connection  TCP $node_(0) TCPSink $node_(2) 0]
        $tcp_(0) set window_ 32
        set ftp_(0) [$tcp_(0) attach-source FTP]
        $ns_ at 1.5 \"$ftp_(0) start\"";
    let connections = vec![Connection { from: 0, to: 2, start: 1.5, stop: None, cbr: None }];
    assert_eq!(parse(text).unwrap(), Import::Traffic(Workload { connections, switches: vec![] }));
}

#[test]
fn a_vehicle_of_sumo_is_on_from_its_start_to_its_stop() {
    let lines = [(0, 0, "start"), (20, 0, "stop"), (5, 1, "start")].map(|(time, node, verb)| {
        format!("$ns_ at {time}.0 \"$g({node}) {verb}\"; # SUMO-ID: a\n")
    });
    let Import::Traffic(found) = parse(&lines.concat()).unwrap() else { panic!("not traffic") };
    assert_eq!(switches(&found.switches), [(0.0, 1, false), (5.0, 1, true), (20.0, 0, false)]);
}

#[test]
fn disaster_area_has_one_number_on_each_line() {
    let text = "0 10 20 0 60 70 20 0 0 100 20 0 60 100 80 0".replace(' ', "\n");
    assert_eq!(positions(&text, 30.0), [[40.0, 20.0, 0.0], [100.0, 50.0, 0.0]]);
}

#[test]
fn a_node_of_disaster_area_is_off_while_it_is_away() {
    let text = "0 1 1 2 5 1 1 1 0 2 2 0 7 3 3 2 8 3 3 0 9 3 3 1".replace(' ', "\n");
    let expected = [(0.0, 0, false), (5.0, 0, true), (7.0, 1, false), (9.0, 1, true)];
    assert_eq!(switches(&document(&text).unwrap().notes.switches), expected);
}

#[test]
fn every_command_of_a_script_has_the_time_of_its_at() {
    let placed = "$n0 set X_ 0; $n0 set Y_ 0; $n1 set X_ 0\n";
    let [first, second] = ["$n0 setdest 90 0 10", "$n1 set X_ 70"];
    let read = |script: &str| parse(&format!("{placed}{script}\n$n1 set Y_ 5")).unwrap();
    let plain = read(&format!("$ns at 50 \"{first}\"\n$ns at 50 \"{second}\""));
    for script in [
        format!("$ns at 50 \"{first}; {second}\""),
        format!("$ns at 50 {{{first}; {second};}} ;# a comment with \" and {{"),
        format!("$ns at 50 {{\n  {first}\n  puts \"}}\"\n  {second}\n}}"),
        format!("$ns at 50 \\\n  \"{first}; \\\n {second}\""),
    ] {
        assert_eq!(read(&script), plain, "{script}");
    }
    for (script, start) in [
        (format!("$ns at 50\n\"{first}\""), "line 2: `at` has no command"),
        (format!("$ns at 50 {{\n{first}"), "line 2: a brace is not closed"),
        (format!("$ns at 50 {{{first}\n$ns at 60 {{{second}}}"), "line 3: this `at` is within"),
    ] {
        let error = format!("{:#}", parse(&format!("{placed}{script}")).unwrap_err());
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn names_that_are_numbers_stand_for_ids() {
    let text = r#"{"nodes": [{"name": 2}, {"name": 0}, {"name": 1}],
                   "edges": [{"source": 2, "target": 0}]}"#;
    assert_eq!(topology(text), topology(&text.replace("name", "id")));
}

#[test]
fn setdest_may_have_a_height() {
    let text = "$n0 set X_ 0; $n0 set Y_ 0; $n0 set Z_ 0\n$ns at 0 \"$n0 setdest 30 0 40 5\"";
    assert_eq!(positions(text, 5.0), [[15.0, 0.0, 20.0]]);
}

#[test]
fn arrays_that_share_no_index_keep_their_indices() {
    let text = "$W(0) set X_ 9; $W(0) set Y_ 9\n$node_(1) set X_ 1; $node_(1) set Y_ 1";
    assert_eq!(positions(text, 0.0), [[9.0, 9.0, 0.0], [1.0, 1.0, 0.0]]);
    assert_eq!(document(text).unwrap().notes.names, [(0, "W(0)".into())].into());
}

#[test]
fn the_vehicles_and_persons_of_sumo_are_on_while_they_are_listed() {
    assert_eq!(positions(FCD, 1.0), [[10.0, 0.0, 0.0], [5.0, 6.0, 7.0]]);
    assert_eq!(positions(FCD, 3.0)[1], [5.0, 7.0, 7.0]);
    let notes = document(FCD).unwrap().notes;
    assert_eq!(Vec::from_iter(notes.names.into_values()), ["a&b", "a&b"]);
    assert_eq!(
        switches(&notes.switches),
        [(0.0, 1, false), (2.0, 1, true), (4.0, 0, false), (60.0, 0, true), (60.0, 1, false)]
    );
}

#[test]
fn a_node_may_be_a_tuple_or_have_only_a_name() {
    let grid = topology(
        r#"{"nodes": [{"id": [0, 0]}, {"id": [0, 1]}],
            "edges": [{"source": [0, 1], "target": [0, 0]}]}"#,
    );
    assert_eq!((grid.names.concat(), grid.links.into()), ("(0, 0)(0, 1)".into(), "1-2".to_owned()));
    let named = r#"{"nodes": [{"name": "a"}, {"name": "a"}, {"name": "b"}],
                    "links": [{"source": 1, "target": 2}]}"#;
    for text in [named, &format!(r#"{{"version": 1, "batadv": {named}}}"#)] {
        let found = topology(text);
        assert_eq!((found.names.concat(), found.links.into()), ("aab".into(), "2-3".to_owned()));
    }
}

#[test]
fn what_is_skipped_or_guessed_earns_a_warning() {
    for (text, warning) in [
        (CBRGEN, "it skips `window_`"),
        (&CBRGEN.replace("set rate_", "set Rate_"), "it skips `Rate_`, `window_`"),
        (&CBRGEN.replace("Agent/TCP]", "Agent/TCP/Vegas]"), "`Agent/TCP/Vegas`"),
        (&format!("{PARAMETERS}\nz=0\nmax_pause=5"), "the lab skips `max_pause`;"),
        ("0 0 0 0 2 4 6 8", "`time x y z`"),
        ("0 1.5 2 3\n0 4.5 5 6", "`time x y z`"),
        ("0 1 1\n1 2 2\n2 3 3", "a node that stands still"),
        ("0 0 1 1 2 0\n0 1 5 5 1 0\n1 0 3 1 2 0\n1 1 6 5 1 0", "like a table"),
        (MESHNET, "links name `10`, `9`, which `nodes` lacks"),
        (r#"{"nodes": [{"id": 1}], "adjacency": [[]]}"#, "node_link_data"),
        (&FCD.replace("person", "container"), "not `container`"),
        (
            "<fcd-export><timestep time='900'><vehicle id='a' x='0' y='0'/></timestep></fcd-export>",
            "at 900 s",
        ),
    ] {
        let warnings = document(text).unwrap().notes.warnings;
        assert!(matches!(&warnings[..], [only] if only.contains(warning)), "{warnings:?}");
    }
    for text in [SETDEST, BONNMOTION, PARAMETERS, FCD] {
        assert_eq!(document(text).unwrap().notes.warnings, [""; 0]);
    }
}

#[test]
fn a_foreign_format_is_named_with_the_way_to_convert_it() {
    for (text, name, cure) in [
        ("<?xml version=\"1.0\"?>\n<!-- <gpx> -->\n<routes>", "SUMO", "--fcd-output"),
        ("<!DOCTYPE html><html>", "web page", "raw file"),
        ("<plist>", "XML", "ns-2 movement"),
        ("graph [\n node [ id 0 ]\n]", "GML", "read_gml"),
        ("digraph G {\n a -> b [len=2]\n}", "Graphviz", "read_dot"),
        ("*Vertices 2", "Pajek", "read_pajek"),
        ("0 1 {}\n1 2 {}", "list of pairs", "read_edgelist"),
        ("0 1 {'weight': 3}\n1 2 {}", "list of pairs", "read_edgelist"),
        ("a b {}\nb c {'weight': 0.5, 'kind': 'vpn'}", "list of pairs", "read_edgelist"),
        ("Source,Target,Weight\n0,1,2", "table of edges", "from_pandas_edgelist"),
        ("\"source\";\"target\"\na;b", "table of edges", "from_pandas_edgelist"),
        (r#"{"nodes": [{"nodeinfo": {"node_id": "a"}}]}"#, "nodes.json", "graph.json"),
        (r#"{"nodes": {"a": {"nodeinfo": {}}}}"#, "nodes.json", "graph.json"),
        ("set val(x) 220.0\nset val(nn) 5", "options", "movement file"),
        ("s 1.5 _0_ AGT --- 0 cbr 512", "trace of an ns-2 run", "movement and traffic"),
        ("```toml\nversion = 1\n```", "code fence", "remove it"),
        ("\x1b[32m$n0 set X_ 1", "colour codes", "remove them"),
        ("$n0 set x_ 1", "no movement command", "letter case"),
        ("$ns at 1 \u{201c}$n0 setdest 1 2 3\u{201d}", "curly quotes", "plain ones"),
        ("$n0 set X_ 1\n$ns at 1 \"$g(0) start\"", "SUMO's activity", "`activity`"),
        (&format!("{CBRGEN}\n$node_(0) set X_ 1"), "no traffic command", "two files"),
        (&format!("{CBRGEN}\nAgent/TCP set window_ 1"), "no traffic command", "each object"),
        ("PK\x03\x04", "zip", "unpack"),
        ("\n\r\r\n\x1c\0\0\0", "capture", "manetlab decode"),
        ("time,node,x,y\n0,0,1,1", "table", "a line for each node"),
        ("My trace\n0 1 1", "`My trace`, is a title", "`#`"),
        ("[{\"source\": 1, \"target\": 2}]", "JSON array", "`links`"),
        ("{\"type\": \"FeatureCollection\"}", "GeoJSON", "ns-2 movement"),
        ("<graphml xmlns=\"x\">", "GraphML", "node_link_data"),
        ("<?xml version=\"1.0\"?>\n<gpx>", "GPX", "ns-2 movement"),
        ("<scenario name=\"a\">", "CORE", "ns-2 movement"),
        ("node n1 {\n type router\n}", "CORE", "ns-2 movement"),
        ("set ns_ [new Simulator]\n$node_(0) set X_ 1", "whole ns-2 script", "two files"),
    ] {
        let error = format!("{:#}", read_bytes(text.as_bytes()).unwrap_err());
        assert!(error.contains(name) && error.contains(cure), "{error}");
    }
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
        ("$n4 set X_ 1", "$n4: it has no starting position"),
        ("$n0 set X_ 1e300\n$n0 set Y_ 1", "$n0: 1e300 is out of bounds"),
        ("$ns attach-agent $n0 $udp", "line 1: `$udp` is not set"),
        (&CBRGEN.replace("Traffic/CBR", "Traffic/Pareto"), "`$cbr_(0)`: `Application/Traffic/P"),
        (&CBRGEN.replace("$ns_ connect $tcp $sink", ""), "`$ftp`: it does not join two nodes"),
        ("0 1 1\n0 1 1 5 2", "line 2: 5 numbers do not make waypoints"),
        ("0 0 10 10\n0 1 500 500\n1 0 12 12", "each line has four numbers"),
        ("0\n1\n1\n3", "line 4: 3 is no status of DisasterArea"),
        ("0\n1\n1", "with one number a line"),
        ("$n0 set X_ 1\n$ns at 1 \"$n0 setdest 1 2 3 0\"", "line 2: `setdest` has four numbers"),
        (&FCD.replace("x=\"20\"", ""), "line 6: <vehicle> has no `x`"),
        (&FCD.replace("2.00", "9"), "line 8: time 4 follows 9"),
        (&FCD.replace("person", "vehicle"), "line 6: `a&b` is twice"),
        (&FCD.replace("</fcd-export>", ""), "`</fcd-export>` is missing"),
        (&FCD[..FCD.len() - 30], "line 9: the XML is damaged"),
        (&FCD.replace("output value=\"a.xml", "output.geo value=\"true"), "x and y are longitude"),
        (&FCD.replace("\"20\"", "\"0.0002\"").replace("y=\"8", "y=\"6"), "x and y are longitude"),
        (&format!("{PARAMETERS}\nCircular=TRUE"), "line 9: the lab has no circular"),
        (&format!("{PARAMETERS}\ndim=1"), "line 9: the lab moves nodes only as `dim=3`"),
        (&format!("{PARAMETERS}\naFieldParams=1,1,1,1"), "line 9: the lab has no attraction"),
        ("5 1 1 4 2 2", "line 1: time 4 follows 5"),
        (&crowd, "line 5001: more nodes than the limit"),
        (&PARAMETERS.replace("RandomWaypoint", "RPGM"), "line 1: the lab cannot draw `RPGM`"),
        ("{\"links\": [\n{\"source\": 1}]}", "line 2: missing field `target`"),
        ("// a note\n{\"links\": []}", "line 1: JSON has no comments"),
        ("My mesh\n{\"edges\": []}", "line 1: JSON has no title"),
        ("{'links': []}", "line 1: JSON has only plain double quotes"),
        ("{\"links\":\u{a0}[]}", "line 1: this is a no-break space"),
        ("{\"cost\": NaN}", "line 1: JSON has null in place of NaN"),
        ("{\"nodes\": [\n{\"id\": \"K\u{fffd}ln\"}]}", "line 2: the text is not UTF-8"),
        ("{\"type\": \"DeviceConfiguration\"}", "the JSON has no `nodes` or `links`"),
    ] {
        let error = format!("{:#}", parse(text).unwrap_err());
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn encoding_and_compression_change_nothing() {
    for text in [SETDEST, CBRGEN, BONNMOTION, PARAMETERS, MESHNET, FCD] {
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
        text in prop::sample::select(vec![SETDEST, CBRGEN, BONNMOTION, PARAMETERS, MESHNET, FCD]),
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
