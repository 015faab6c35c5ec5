//! Metrics, JSON logs, the monitor and NetJSON.

use std::io::{Read, Write};
use std::net::TcpStream;

use manetd::lab::net::Process;
use serde_json::{Value, json};

use crate::support::{Mesh, Net, output_of, program, spelled, wait_for};
use crate::{aodv, count, require};

fn get(net: &Net, path: &str) -> String {
    let mut stream = net.within("a", || TcpStream::connect("127.0.0.1:9654"));
    write!(stream, "GET {path} HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn metrics_are_off_until_asked_for_and_then_only_on_loopback() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").flags("a", &["--metrics", "--battery-percent", "50"]).start();
    assert_eq!(net.sh("b", "ss -Hltn"), "");
    assert_eq!(net.sh("a", "ss -Hltn").split_whitespace().nth(3), Some("127.0.0.1:9654"));
    assert!(net.ping("a", "c"));

    let idle = || net.within("a", || TcpStream::connect("127.0.0.1:9654"));
    let _hanging: Vec<_> = (0..100).map(|_| idle()).collect();
    let page = get(&net, "/metrics");
    for line in [
        "HTTP/1.1 200 OK",
        "\nmanetd_discoveries_total 1\n",
        "\nmanetd_messages_sent_total{kind=\"rreq\"} ",
        "\n# TYPE manetd_packets_waiting gauge\n",
        "\nmanetd_battery_ratio 0.4",
        "protocol=\"fusion\",address=\"10.77.0.1\"} 1\n",
        "\nmanetd_link_round_trip_seconds{neighbor=\"10.77.0.2\"",
    ] {
        assert!(page.contains(&spelled(line)), "{line} in {page}");
    }
    assert!(page.ends_with("# EOF\n"));
    assert!(get(&net, "/").starts_with("HTTP/1.1 404"));
}

#[test]
fn json_logs_have_one_object_a_line() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b").flags("a", &["--log-format", "json", "--log", "debug"]).start();
    assert!(net.ping("a", "b"));
    net.stop("a");
    let lines: Vec<Value> =
        net.log("a").lines().map(|it| serde_json::from_str(it).unwrap()).collect();
    assert!(lines.iter().all(|line| line["timestamp"].is_string() && line["level"].is_string()));
    assert!(lines.iter().any(|line| line["message"] == "route to 10.77.0.2/32 via 10.77.0.2"));
}

#[test]
fn the_monitor_tells_the_story_of_a_break() {
    require!(Namespaces);
    let mut net = aodv("a-b-c").start();
    let logs = ["text", "json"].map(|name| net.files("a").folder().join(name));
    let monitor = |flags: &[&str], log: &std::path::PathBuf| {
        let mut command = net.command("a", program("manetctl"));
        command.arg("--socket").arg(net.files("a").socket()).arg("monitor").args(flags);
        Process::spawn(&mut command, log.clone()).unwrap()
    };
    let mut monitors = [monitor(&[], &logs[0]), monitor(&["--json"], &logs[1])];
    let told = |which: usize| std::fs::read_to_string(&logs[which]).unwrap();
    let mut absent = 100..;
    wait_for("both to listen", || {
        net.sh("a", &format!("ping -c1 -W0.1 10.77.0.{} || true", absent.next().unwrap()));
        !told(0).is_empty() && !told(1).is_empty()
    });

    let stream = net.stream("a", "c").start();
    stream.await_more(1);
    net.cut("a", "b");
    wait_for("the break", || count(&net, "a", "link_breaks") > 0);
    let story = [
        "discovering a route to 10.77.0.3",
        "10.77.0.3/32 via 10.77.0.2",
        "10.77.0.2 broken",
        "no route",
    ];
    wait_for("the story", || {
        let text = told(0);
        story.iter().try_fold(&text[..], |rest, part| Some(rest.split_once(part)?.1)).is_some()
    });
    wait_for("the same as JSON", || {
        told(1).contains(r#""event":"link_lost","neighbor":"10.77.0.2""#)
    });
    net.stop("a");
    wait_for("the monitor to end", || monitors[0].check().is_err());
    assert!(told(0).ends_with("error: the daemon hung up; see its log\n"));
}

#[test]
fn netjson_has_the_links_and_routes_and_the_lab_reads_it() {
    require!(Namespaces);
    let net = Mesh::new("d-a-b-c").start();
    let stream = net.stream("a", "c").start();
    stream.await_more(1);
    wait_for("both neighbours", || net.ctl("a", "neighbors")[1].is_object());
    let export = net.ctl("a", "netjson");
    let [graph, table] = [0, 1].map(|place| &export["collection"][place]);
    assert_eq!([&graph["type"], &table["type"]], ["NetworkGraph", "NetworkRoutes"]);
    assert_eq!(
        [&graph["links"][1]["source"], &graph["links"][1]["target"]],
        ["10.77.0.2", "10.77.0.3"]
    );
    let route =
        json!({ "destination": "10.77.0.4/32", "next": "10.77.0.3", "device": "wl0", "cost": 2 });
    assert!(table["routes"].as_array().unwrap().contains(&route), "{table}");

    let file = net.files("a").folder().join("export.json");
    std::fs::write(&file, export.to_string()).unwrap();
    let summary =
        output_of(net.command("a", program("manetlab")).args(["inspect", "--json"]).arg(file));
    assert_eq!(serde_json::from_str::<Value>(&summary).unwrap()["nodes"], 3);
}

crate::also_over_ipv6!(metrics_are_off_until_asked_for_and_then_only_on_loopback,);
