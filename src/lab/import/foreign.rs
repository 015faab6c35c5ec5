//! Files that the lab does not read. Each is named as what it is, with the way to convert it.

use std::path::Path;

use anyhow::anyhow;
use quick_xml::Reader;
use quick_xml::events::Event;

use super::{content, has_key, number, quoted, tcl};

/// What a file is, and what to do about it.
type Kind = (&'static str, &'static str);

const TO_MOVEMENT: &str =
    "write its positions as ns-2 movement, which docs/file-formats.md describes";
const PROJECT: &str = "project it to metres, and write it as ns-2 movement";
const RUN_SUMO: &str = "run sumo with --fcd-output FILE, and give that file";
const UNPACK: &str = "unpack it first";
const TO_TEXT: &str = "save it as plain text";
const CAPTURE: Kind = ("a packet capture", "read it with `manetlab decode`");
const PAIRS: Kind = (
    "a list of pairs",
    "for links, use NetworkX's read_edgelist and node_link_data; for positions, start each line \
     with the time 0",
);

/// By their first bytes.
const BINARY: [(&[u8], Kind); 12] = [
    (b"\xd4\xc3\xb2\xa1", CAPTURE),
    (b"\xa1\xb2\xc3\xd4", CAPTURE),
    (b"\x4d\x3c\xb2\xa1", CAPTURE),
    (b"\xa1\xb2\x3c\x4d", CAPTURE),
    (b"\n\r\r\n", CAPTURE),
    (b"PK\x03\x04", ("a zip archive or an office document", "unpack it, or save it as plain text")),
    (b"\xd0\xcf\x11\xe0", ("an office document", TO_TEXT)),
    (b"{\\rtf", ("rich text", TO_TEXT)),
    (b"BZh9", ("packed with bzip2", UNPACK)),
    (b"\xfd7zXZ", ("packed with xz", UNPACK)),
    (b"\x28\xb5\x2f\xfd", ("packed with zstd", UNPACK)),
    (b"PAR1", ("a Parquet table", "for SUMO, give --fcd-output a name that ends in .xml")),
];

/// By their root elements.
const XML: [(&str, Kind); 13] = [
    ("graphml", ("GraphML", "convert it with NetworkX's read_graphml and node_link_data")),
    ("gexf", ("GEXF", "convert it with NetworkX's read_gexf and node_link_data")),
    ("gpx", ("a GPX track", PROJECT)),
    ("kml", ("a KML map", PROJECT)),
    ("osm", ("a map of OpenStreetMap", "drive on it with SUMO, and give its --fcd-output")),
    ("net", ("a road network of SUMO", RUN_SUMO)),
    ("routes", ("a route file of SUMO", RUN_SUMO)),
    ("configuration", ("a configuration of SUMO", RUN_SUMO)),
    ("sumoConfiguration", ("a configuration of SUMO", RUN_SUMO)),
    ("netstate", ("a raw dump of SUMO", RUN_SUMO)),
    ("scenario", ("a scenario of CORE", TO_MOVEMENT)),
    ("anim", ("an animation of ns-3", TO_MOVEMENT)),
    ("html", ("a web page", "download the raw file instead")),
];

/// Why a file is not read, if it is in a known foreign format. `text` is its decoded `bytes`.
pub(super) fn refusal(bytes: &[u8], text: &str) -> Option<String> {
    // Text may start with the same line ends as pcapng, but it has no zero bytes.
    let is_like =
        |magic: &[u8]| bytes.starts_with(magic) && (magic[0] != b'\n' || bytes.contains(&0));
    let binary = BINARY.iter().find(|(magic, _)| is_like(magic)).map(|&(_, kind)| kind);
    if let (None, Some(debris)) = (binary, debris(text)) {
        return Some(debris);
    }
    let (what, cure) = binary.or_else(|| xml(text)).or_else(|| plain(text))?;
    Some(format!("this is {what}, which is not read here; {cure}"))
}

/// What copying from a web page or a terminal left at the start of a file.
fn debris(text: &str) -> Option<String> {
    let (line, first) = content(text).next()?;
    if first.starts_with("```") {
        return Some(format!(
            "line {line} is a code fence of Markdown; remove it, and the last one"
        ));
    }
    let is_coloured = first.starts_with("\x1b[");
    is_coloured.then(|| format!("line {line} has a terminal's colour codes; remove them"))
}

/// The name of the first element, if `text` is XML.
pub(super) fn xml_root(text: &str) -> Option<String> {
    let mut reader = Reader::from_str(Some(text.trim_start()).filter(|it| it.starts_with('<'))?);
    loop {
        match reader.read_event() {
            Ok(Event::Start(tag) | Event::Empty(tag)) => return Some(tag.name().0.to_owned()),
            Ok(Event::Eof) | Err(_) => return Some(String::new()),
            Ok(_) => {}
        }
    }
}

fn xml(text: &str) -> Option<Kind> {
    let root = xml_root(text).filter(|root| root != "fcd-export")?;
    let known = XML.iter().find(|(name, _)| root.eq_ignore_ascii_case(name));
    Some(known.map_or(("XML of an unknown kind", TO_MOVEMENT), |&(_, kind)| kind))
}

fn plain(text: &str) -> Option<Kind> {
    if has_key(text, "version") {
        return None;
    }
    let is_script = |line: &str| tcl::words(line).skip(2).take(2).eq(["new", "Simulator"]);
    if content(text).any(|(_, line)| line.starts_with("set") && is_script(line)) {
        return Some(("a whole ns-2 script", "give its movement and traffic lines as two files"));
    }
    let (_, first) = content(text).next()?;
    let words: Vec<_> = first.split_whitespace().take(4).collect();
    let is_table_of = |width| {
        content(text).all(|(_, line)| line.split_whitespace().take(width + 1).count() == width)
    };
    let has_attributes = |line: &str| {
        line.split_whitespace().nth(2).is_some_and(|it| it.starts_with("{'") || it == "{}")
    };
    let columns = first.split([',', ';', '\t', ' ']).map(|it| it.trim_matches('"').to_lowercase());
    let names_ends = columns.take(2).eq(["source", "target"]);
    Some(match words[..] {
        _ if names_ends => (
            "a table of edges",
            "convert it with NetworkX's from_pandas_edgelist and node_link_data",
        ),
        _ if content(text).all(|(_, line)| has_attributes(line)) => PAIRS,
        ["node", _, "{"] => ("a .imn file of CORE", TO_MOVEMENT),
        ["graph"] | ["graph", "[", ..] | ["Creator", ..] if text.contains("node") => {
            ("GML", "convert it with NetworkX's read_gml and node_link_data")
        }
        ["graph" | "digraph" | "strict", ..] if first.contains('{') => {
            ("a Graphviz graph", "convert it with NetworkX's read_dot and node_link_data")
        }
        ["*Vertices" | "*vertices", ..] => {
            ("a Pajek network", "convert it with NetworkX's read_pajek and node_link_data")
        }
        ["set", name, ..]
            if (name.starts_with("val(") || name.starts_with("opt(")) && !text.contains("X_") =>
        {
            ("a list of options for an ns-2 script", "give the movement file that came with it")
        }
        ["s" | "r" | "f" | "d" | "D" | "M" | "+" | "V" | "n", time, _, _]
            if time == "-t" || number(time).is_ok() =>
        {
            ("the trace of an ns-2 run", "give the movement and traffic files of that run")
        }
        [_, _] if is_table_of(2) && words[0].parse::<u32>().is_ok() => PAIRS,
        _ => return None,
    })
}

/// The error for a file in no known format.
pub(crate) fn unrecognised(path: &Path, text: &str) -> anyhow::Error {
    let path = path.display();
    let Some((line, first)) = content(text).next() else {
        return anyhow!("{path} has only comments; check what wrote it");
    };
    let is_row = |line: &str| {
        let cells = line.split([',', ';', '|']).map(|cell| cell.trim().trim_matches('"'));
        line.contains([',', ';', '|']) && cells.filter(|it| number(it).is_ok()).nth(1).is_some()
    };
    let is_numeric = |line: &str| line.split_whitespace().all(|word| number(word).is_ok());
    let rest = || content(text).skip(1).take(10).map(|(_, line)| line);
    let cause = if text.contains('\0') {
        "it is not text".to_owned()
    } else if first.starts_with('[') && !text.contains('=') && text.contains('{') {
        "it is a JSON array, and a topology is an object with `nodes` and `links`".to_owned()
    } else if is_row(first) || rest().any(is_row) {
        "it is a table or has decimal commas, and movement has a line for each node, with spaces \
         between numbers like 12.5"
            .to_owned()
    } else if rest().any(is_numeric) {
        format!("line {line}, {}, is a title, and a comment starts with `#`", quoted(first))
    } else {
        format!("line {line} is {}", quoted(first))
    };
    anyhow!(
        "{path} is in no format that fits here: {cause}; docs/file-formats.md describes the files \
         of ns-2, BonnMotion and SUMO and JSON topologies, and docs/scenarios.md scenarios"
    )
}
