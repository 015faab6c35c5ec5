//! Multicast flows, on networks whose figures can be worked out by hand.

use manetd::lab::results::Run;

use crate::Lab;

/// A trunk from 1 to 3 that forks to the members 4 and 5. Nodes 6 and 7 hang off the trunk.
const FORK: &str = "duration = 10\nlinks = '1-2-3-4 3-5 2-6-7'
    [[join]]\ngroup = '239.1.1.1'\nnodes = '4-5'
    [[flow]]\nfrom = 1\ngroup = '239.1.1.1'\nrate = 10\n";

/// One metric of each receiver.
fn each(run: &Run, key: &str) -> Vec<f64> {
    run.measurements.receivers.iter().map(|reception| reception.metrics[key]).collect()
}

#[test]
fn a_mesh_uses_the_trunk_alone_where_flooding_uses_every_node() {
    let lab = Lab::new(FORK);
    let runs = lab.run("--protocol fmar,flooding");
    for (run, frames) in runs.iter().zip([3.0, 7.0]) {
        assert_eq!(each(run, "delivery"), [100.0; 2], "{}", run.protocol);
        assert_eq!((each(run, "hops"), each(run, "duplicates")), (vec![3.0; 2], vec![0.0; 2]));
        assert_eq!(run.measurements.metrics["transmissions_per_delivered"], frames / 2.0);
    }
    assert_eq!(lab.column("out/receivers.csv", "receiver"), ["4", "5", "4", "5"]);
    assert_eq!(lab.column("out/receivers.csv", "delivered"), ["100"; 4]);
    assert!(lab.read("out/report.html").contains("<th>1 → 239.1.1.1, CBR</th><th>5</th>"));
}

#[test]
fn members_come_and_go_and_a_partition_shows_beside_delivery() {
    let rest = "[[join]]\ngroup = '239.1.1.1'\nnodes = 7\nat = 3\nuntil = 8
        [[event]]\nat = 6\npartition = 5";
    let run = &Lab::new(&format!("{FORK}{rest}")).run("--protocol fusion")[0];
    assert_eq!(each(run, "sent"), [100.0, 100.0, 50.0]);
    assert_eq!(each(run, "path_existed"), [100.0, 60.0, 100.0]);
    assert_eq!(each(run, "delivery")[..2], [100.0, 60.0]);
    assert!(run.measurements.metrics["join_latency"] < 2000.0);
}

#[test]
fn fragmented_datagrams_reach_every_member() {
    let run = &Lab::new(&format!("{FORK}size = 4000")).run("--protocol fusion")[0];
    assert_eq!(each(run, "throughput"), [320.0; 2]);
}

#[test]
fn a_protocol_without_multicast_earns_a_warning() {
    let lab = Lab::new(FORK);
    let errors = lab.command("--protocol aodv,fmar --out out").output().unwrap().stderr;
    let errors = String::from_utf8(errors).unwrap();
    assert!(errors.starts_with("warning: aodv does not route 239.1.1.1"), "{errors}");
    assert_eq!(errors.lines().count(), 1);
    assert_eq!(lab.column("out/results.csv", "delivery"), ["0", "100"]);
}

#[test]
fn a_search_for_a_group_is_a_discovery_that_ends_when_the_first_datagram_leaves() {
    let run = &Lab::new(FORK).run("--protocol fmar --set flow.1.packets=1 --duration 1")[0];
    let metrics = &run.measurements.metrics;
    assert_eq!((metrics["discoveries"], metrics["floods"]), (1.0, 1.0));
    assert!((metrics["delay"] - metrics["acquisition_latency"] - 0.3).abs() < 0.01, "{metrics:?}");
}

#[test]
fn the_dscp_of_a_flow_picks_its_layer() {
    let frames = |dscp: u8| {
        let lab = Lab::new(&format!(
            "duration = 5\nlinks = '1-2-3 1-4-5-3'\nsettings.multicast.mode = 'layers'
            join = [{{ group = '239.1.1.1', nodes = 3 }}]
            flow = [{{ from = 1, group = '239.1.1.1', dscp = {dscp} }}]"
        ));
        lab.run("--protocol fmar")[0].measurements.metrics["transmissions_per_delivered"]
    };
    assert_eq!([0, 8].map(frames), [2.0, 3.0]);
}

#[test]
fn over_ipv6_the_mesh_is_the_same_and_a_groups_settings_hold() {
    let frames = |settings: &str| {
        let run =
            &Lab::new(&format!("family = 'ipv6'\n{FORK}{settings}")).run("--protocol fmar")[0];
        (each(run, "delivery"), run.measurements.metrics["transmissions_per_delivered"])
    };
    assert_eq!(frames(""), (vec![100.0; 2], 1.5));
    let carried =
        frames("[settings]\nmulticast.range = '239.9.0.0/16'\nmulticast.carry = ['239.1.1.1']");
    assert_eq!(carried.0, [100.0; 2]);
}
