//! Each mistake is refused in one line, with its line, its key and a cure.

use super::load;
use crate::lab::scenario::Scenario;

/// What follows three good lines, and how the error starts.
const MISTAKES: &[(&str, &str)] = &[
    ("duraton = 5", "line 4: duraton: unknown key `duraton`; did you mean `duration`?"),
    ("duration = '9days'", "line 4: duration: 777600 s is out of bounds"),
    ("duration = 5s", "line 4: this is not a number; put text in quotes"),
    ("range = 9 # caf\u{fffd}\nname = 'caf\u{fffd}'", "line 5: the text is not UTF-8"),
    ("duration = 0", "line 4: duration: the run is empty"),
    ("seeds = -1", "line 4: seeds: invalid value: integer `-1`; give a whole number from 0 up"),
    ("range = nan", "line 4: range: NaN is out of bounds"),
    ("range = [3, 2]", "line 4: range: [3, 2] is not an interval"),
    ("area = [0, 5]", "line 4: area: 0 is out of bounds"),
    ("protocols = ['ospf']", "line 4: protocols: `ospf` is unknown; give aodv, "),
    ("movement = 'no/such/file'", "line 4: movement: cannot read no/such/file"),
    ("[mobility]\nmodel = 'drunk'", "line 5: mobility.model: \"drunk\" is no model; give random-"),
    ("name = \u{201c}a\u{201d}", "line 4: the line has a curly quote (U+201C)"),
    ("My study", "line 4: key with no value; give `=` and a value, or start a title"),
    ("[mobility]\nmodel = 'random-walk'", "line 4: mobility: `max_speed` is missing"),
    ("[mobility]\nmodel = 'line'\ncolumns = 2", "line 6: mobility.columns: only a grid"),
    ("[radio]\ndelay = 5", "line 5: radio.delay: invalid type: integer `5`; give a duration with"),
    ("[radio]\nloss = 10", "line 5: radio.loss: 10 is out of bounds; give 0 to 1 (0.1 is 10%)"),
    ("[radio]\njitter = '5ms'", "line 5: radio.jitter: frames would arrive before they left"),
    (
        "[channel]\nmodel = 'wifi'",
        "line 5: channel.model: \"wifi\" is not a model; give \"ideal\", \"802.11\" or",
    ),
    (
        "[channel]\nmodel = 'ns-2'\ncapture_threshold = 0",
        "line 6: channel.capture_threshold: 0 is out of",
    ),
    (
        "[channel]\nmodel = 'ns-2'\ncapture = false\ncapture_threshold = 5",
        "line 7: channel.capture_threshold: `capture = false`",
    ),
    ("condition = 'wet'", "line 4: condition: a condition is a named table"),
    ("[condition]\nwet = 1", "line 5: condition.wet: a condition is a named table"),
    ("[condition.wet]\nseeds = 2", "line 5: condition.wet.seeds: all conditions share `seeds`"),
    ("[condition.wet]\nrange = 9\nradio.loss = 7", "line 6: radio.loss: 7 is out of bounds"),
    ("[sweep]\ncondition = ['wet']", "line 5: condition: there is no condition \"wet\"; define it"),
    ("[condition.wet]\nseed = 2", "line 5: condition.wet.seed: all conditions share `seed`"),
    ("[condition.'v1.2']", "line 4: condition: \"v1.2\" has a dot"),
    (
        "[sweep]\ncondition.wet.range = [1]",
        "line 5: condition.wet.range: the keys of one condition",
    ),
    ("settings_except = ['ospf']", "line 4: settings_except: `ospf` is unknown; give aodv, "),
    ("[channel]\nrate = '2Mbit/s'", "line 5: channel.rate: the ideal medium has no such setting"),
    (
        "[channel]\nmodel = '802.11'\nrate = '3Mbit/s'",
        "line 6: channel.rate: \"3Mbit/s\" is not a rate of 802.11; give 1, 2, 5.5 or 11Mbit/s for",
    ),
    (
        "[channel]\nmodel = '802.11'\nack_rate = '6Mbit/s'",
        "line 6: channel.ack_rate: 6Mbit/s does not go with a rate of 2Mbit/s; give 1 or 2Mbit/s",
    ),
    (
        "[channel]\nmodel = '802.11'\nrts_cts = false\nrts_threshold = 500",
        "line 7: channel.rts_threshold: `rts_cts = false` switches RTS/CTS off",
    ),
    ("[channel]\nmodel = '802.11'\ntries = 0", "line 6: channel.tries: 0 is out of bounds; give 1"),
    ("[channel]\nmodel = '802.11'\nqueue = 0", "line 6: channel.queue: 0 is out of bounds; give 1"),
    (
        "[channel]\nmodel = '802.11'\nsensing_range = 100",
        "line 6: channel.sensing_range: listed links have no length; give sensing_hops",
    ),
    (
        "channel.model = '802.11'\nradio.rate = '1Mbit/s'",
        "line 5: radio.rate: all links of an 802.11 channel share one rate",
    ),
    ("[[impair]]\n[[impair]]\nlinks = '1-9'", "line 6: impair.2.links: there is no node 9"),
    (
        "[battery]\npercent = 5",
        "line 5: battery.percent: unknown key `percent`; the keys here are le",
    ),
    ("[battery]\ncapacity = 0", "line 4: battery: the battery's capacity is 0"),
    ("[[node]]\nid = 1\nbattery.level = 101", "line 6: node.1.battery.level: 101 is out of bounds"),
    ("[[node]]\nid = 0", "line 5: node.1.id: there is no node 0; nodes count from 1"),
    ("[[node]]\nid = 1\nposition = [1]", "line 6: node.1.position: the wrong count of numbers"),
    ("[flow]\nfrom = 1", "line 4: flow: invalid type: map; give an array"),
    ("[[flow]]\nfrom = 1", "line 4: flow.1: its ends are unclear"),
    ("[[flow]]\nfrom = 1\nto = 1", "line 6: flow.1.to: node 1 would send to itself"),
    ("[[flow]]\nfrom = '1-2'\noffset = 2", "line 6: flow.1.offset: there is no node 4"),
    ("[[flow]]\npairs = 7", "line 5: flow.1.pairs: 7 is out of bounds; give 0 to 6"),
    ("[[flow]]\npairs = 1\nrate = 0", "line 6: flow.1.rate: the pace is out of bounds"),
    ("[[flow]]\nkind = 'tcp'\nrate = 4", "line 6: flow.1.rate: this kind of flow has none"),
    ("duration = 1\n[[flow]]\npairs = 1\nstart = 2", "line 4: duration: no flow starts within 1 s"),
    ("[[flow]]\nfrom = 1\ngroup = '10.0.0.1'", "line 6: flow.1.group: `10.0.0.1` is no multicast"),
    (
        "[[flow]]\nfrom = 1\ngroup = '224.0.0.251'",
        "line 6: flow.1.group: `224.0.0.251` never leaves",
    ),
    (
        "[[flow]]\nfrom = 1\nto = 2\ngroup = '239.0.0.1'",
        "line 7: flow.1.group: its ends are unclear",
    ),
    (
        "[[flow]]\nkind = 'tcp'\ngroup = '239.0.0.1'",
        "line 6: flow.1.group: this kind of flow has none",
    ),
    ("[[flow]]\npairs = 1\ndscp = 64", "line 6: flow.1.dscp: 64 is out of bounds; give 0 to 63"),
    ("[[join]]\nnodes = 1", "line 4: join.1: `group` is missing"),
    ("[[join]]\ngroup = '239.0.0.1'", "line 4: join.1: who joins is unclear"),
    ("[[join]]\ngroup = '239.0.0.1'\nnodes = 4", "line 6: join.1.nodes: there is no node 4"),
    ("[[join]]\ngroup = '239.0.0.1'\ncount = 4", "line 6: join.1.count: 4 is out of bounds"),
    ("[[join]]\ngroup = '239.0.0.1'\nat = 2\nuntil = 1", "line 7: join.1.until: the nodes leave"),
    ("[[event]]\nkill = 1", "line 4: event.1: `at` is missing"),
    ("[[event]]\nat = 1", "line 4: event.1: nothing happens; give one of down, up"),
    ("[[event]]\nat = 1\ndown = '1-2'\nkill = 1", "line 7: event.1.kill: a second action"),
    ("[[event]]\nat = 1\nflap = '1-2'", "line 4: event.1.period: `flap` and `period` go together"),
    ("[[event]]\nat = 1\none_way = '1-2'", "line 6: event.1.one_way: this names both ways"),
    ("[[event]]\nat = 1\nbattery = 1\nlevel = 5", "line 6: event.1.battery: node 1 is on mains"),
    ("[settings.timers]\nhello = '1s'", "line 5: settings.timers.hello: unknown key"),
    ("[settings.timers]\nhello_interval = '0s'", "line 4: settings: for "),
    ("[variant.v]\npolicy.repair = 'glue'", "line 5: variant.v.policy.repair: unknown variant"),
    ("[variant.aodv]", "line 4: variant.aodv: the name is taken"),
    ("[variant.'a/b']", "line 4: variant.a/b: this is no name"),
    ("[daemon.d]\ncommand = 'd {iface}'", "line 5: daemon.d.command: {iface} is unknown"),
    ("range = 9\n[sweep]\nrange = [1, -1]", "line 6: range: -1 is out of bounds"),
    ("[sweep]\nradoi.loss = [0]", "line 5: radoi: unknown key `radoi`; did you mean `radio`?"),
    ("[sweep]\nrange = 5", "line 5: range: nothing to sweep"),
    ("[sweep]\nseeds = [1, 2]", "line 5: seeds: this key cannot be swept"),
    ("seeds = 9999\nsweep.range = [1, 2]", "19998 runs pass the limit"),
];

#[test]
fn a_mistake_is_named_with_its_line() {
    let misses: Vec<_> = (MISTAKES.iter())
        .map(|(text, start)| (load(&format!("nodes = 3\nlinks = '1-2-3'\n{text}")), start))
        .map(|(result, start)| (format!("{:#}", result.expect_err(start)), start))
        .filter(|(error, start)| {
            let one_line_with_cure = !error.contains('\n') && error.contains("; ");
            !(error.starts_with(&format!("scenario: {start}")) && one_line_with_cure)
        })
        .collect();
    assert!(misses.is_empty(), "{misses:#?}");
}

#[test]
fn a_scenario_needs_a_version_and_a_network_within_the_limits() {
    for (text, start) in [
        ("nodes = 2", "scenario: no version"),
        ("version = 2\nnew_key = 1", "scenario: line 1: version: 2 is unknown"),
        ("version = '1'", "scenario: line 1: version: the number is text"),
        ("version = 1", "scenario: there are no nodes"),
        ("version = 1\nnodes = 2", "scenario: line 2: nodes: node 1 has no place"),
        ("version = 1\nnodes = 99999999999", "scenario: line 2: nodes: 99999999999 is out of"),
        ("version = 1\nnodes = 5000\nlinks = ''\nseeds = 2000", "scenario: 2000 runs of this size"),
    ] {
        let error = Scenario::from_toml(text).unwrap_err().to_string();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn an_event_without_links_earns_a_warning() {
    let warnings = load("links = '1-2'\nevent = [{ at = 1, cut = '' }]").unwrap().warnings;
    assert_eq!(warnings, ["an event has an empty list of links, so it does nothing"]);
}

#[test]
fn the_name_of_a_model_may_have_capitals() {
    let plan = |model| super::plan(&format!("nodes = 2\nmobility.model = '{model}'"));
    assert_eq!(plan("Grid"), plan("grid"));
}
