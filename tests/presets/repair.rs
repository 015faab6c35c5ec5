//! FLRR and its baselines: a break is mended where it happened.

use manetd::wire::Body;

use crate::support::{Flowing, Mesh, Net, require};
use crate::{flooders, printed, way, with_each};

/// The path, and two nodes that may help. `repair` is a policy of `flrr`, or else `aodv`.
fn mesh(repair: &str) -> Mesh {
    let mesh = Mesh::new("s-a-b-e-f-d c h").config("timers.active_route_timeout = '6s'");
    match repair {
        "aodv" => mesh.protocol("aodv"),
        _ => mesh.protocol("flrr").config(&format!("policy.repair = '{repair}'")),
    }
}

/// Starts traffic, and only then brings up the links of the helpers.
fn running(mesh: Mesh, links: &[(&str, &str)]) -> (Net, Flowing) {
    let mut net = mesh.start();
    let stream = net.stream("s", "d").rate(50).start();
    stream.await_more(10);
    links.iter().for_each(|(a, b)| net.restore(a, b));
    // Long enough for the links to count as stable.
    stream.await_more(125);
    (net, stream)
}

/// Cuts links. Gives the new way, who sent requests, and whether d was reported lost.
fn mend(net: &mut Net, stream: &Flowing, cuts: &[(&str, &str)]) -> (String, String, bool) {
    let mut trace = net.capture();
    cuts.iter().for_each(|(a, b)| net.cut(a, b));
    stream.await_more(10);
    let reported = trace.messages().iter().any(|(_, message)| match &message.body {
        Body::Rerr(rerr) => {
            rerr.unreachable.iter().any(|lost| lost.destination == net.address("d"))
        }
        _ => false,
    });
    (way(net, "s", "d"), flooders(net, &mut trace), reported)
}

#[test]
fn a_break_is_mended_within_two_hops_and_the_source_asks_nothing() {
    require!(Namespaces);
    let [plain, others @ ..] = with_each(["aodv", "flrr", "patch", "lrr"], |repair| {
        let (mut net, stream) = running(mesh(repair), &[("a", "c"), ("c", "b")]);
        let (way, flooders, _) = mend(&mut net, &stream, &[("a", "b")]);
        assert_eq!(
            (way.as_str(), &net.ctl("s", "stats")["discoveries"]),
            ("s-a-c-b-e-f-d", &1.into())
        );
        flooders
    });
    // The call goes from a to its neighbours, who pass it on once.
    assert_eq!(others, ["a c s"; 3]);
    assert_eq!(plain, "a b c e f s");
}

#[test]
fn a_dead_node_is_bypassed_to_a_later_one() {
    require!(Namespaces);
    let [plain, patch, quick, fuzzy] = with_each(["aodv", "patch", "qlr", "flrr"], |repair| {
        let rejoins = if repair == "qlr" { "e" } else { "f" };
        let (mut net, stream) = running(mesh(repair), &[("a", "c"), ("c", rejoins)]);
        net.kill("b");
        mend(&mut net, &stream, &[("a", "b"), ("b", "e")])
    });
    assert_eq!(fuzzy, ("s-a-c-f-d".into(), "a c s".into(), false));
    assert_eq!(quick, ("s-a-c-e-f-d".into(), "a c".into(), false));
    assert!(plain.1.contains('f') && patch.2, "aodv: {plain:?}, patch: {patch:?}");
}

#[test]
fn of_two_helpers_the_better_wins_although_it_answers_later() {
    require!(Namespaces);
    let ways = with_each(["aodv", "flrr"], |repair| {
        let mesh = mesh(repair)
            .config("repair.gather = '2s'")
            .config_of("h", "timers.jitter = '800ms'\ntimers.node_traversal_time = '900ms'")
            .flags("c", &["--battery-percent", "30"]);
        let (mut net, stream) = running(mesh, &[("a", "c"), ("c", "e"), ("a", "h"), ("h", "e")]);
        for (node, place) in [("a", "0 0"), ("e", "200 0"), ("c", "100 220"), ("h", "100 0")] {
            net.ctl(node, &format!("position set {place} --range 250"));
        }
        let (way, ..) = mend(&mut net, &stream, &[("a", "b")]);
        (way, printed(&net, "a", &format!("explain {}", net.address("d"))))
    });
    let [(plain, _), (fuzzy, why)] = ways;
    assert_eq!([plain, fuzzy], ["s-a-c-e-f-d", "s-a-h-e-f-d"]);
    for line in ["taken yes no", "nearness of first link 0.6 (c) 0.035 (a)", "result c a"] {
        assert!(why.lines().any(|printed| printed == line), "no line {line:?} in:\n{why}");
    }
}
