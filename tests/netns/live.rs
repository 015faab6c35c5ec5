//! The live view of real daemons, in a real browser.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::Command;

use manetd::lab::results::Directory;
use manetd::lab::scenario::{Action, Plan, Scenario};
use serde_json::{Value, json};

use crate::support::{HOME, Live, OrdinaryUser, refusal_of, require, wait_for};

/// Two ways from 1 to 4. Node 5 is out of everyone's range.
const DIAMOND: &str = "version = 1
    duration = 1
    battery = { level = 80 }
    flow = [{ from = 1, to = 4, rate = 40 }]
    node = [
        { id = 1, position = [0, 0] }, { id = 2, position = [200, 130] },
        { id = 3, position = [200, -130] }, { id = 4, position = [400, 0] },
        { id = 5, position = [800, 0] },
    ]";

fn watch(user: &OrdinaryUser, scenario: &str, flags: &str) -> Live {
    fs::write(format!("{HOME}/test.toml"), scenario).unwrap();
    Live::start(&mut user.command(&format!("manetlab live test.toml {flags}")))
}

fn saved(name: &str) -> Plan {
    Scenario::load(&Path::new(HOME).join(name)).unwrap().points.remove(0).plans.remove(0)
}

#[test]
fn a_user_cuts_a_link_drags_a_node_drains_a_battery_starts_a_flow_and_saves_it_all() {
    require!(Namespaces, Program("chromium"));
    let user = OrdinaryUser::with_programs();
    let mut live = watch(&user, DIAMOND, "--save saved.toml");
    live.await_delivery(20);
    let [_, relay] = live.link_in_use(Some(0), 1);
    let spare = 5 - relay;

    live.choose(1);
    live.page.wait_until(&format!("text('#table b').startsWith('to 4 via {relay}, 2 hops')"));
    live.page.click("#table summary");
    live.page.wait_until("/^10.77.0.4 goes via .+: .+metric/.test(text('#table [open] pre'))");
    assert_ne!(live.page.evaluate("text('#table .note')"), "");

    live.click_link([1, relay]);
    live.page.wait_until("all('#cut')[0].getAttribute('d') !== ''");
    live.page
        .wait_until(&format!("text('#notices').includes('Node 1 lost its link to node {relay}.')"));
    wait_for("the other way", || live.link_in_use(Some(0), 1) == [1, spare]);
    live.page.click("#neighbours .restore");
    live.page.wait_until("all('#cut')[0].getAttribute('d') === ''");

    live.choose(spare);
    live.page.click("#drain");
    live.page.wait_until(&format!("text('#nodes .off title') === '{spare}: 0%'"));
    wait_for("the first way", || live.link_in_use(Some(0), 1) == [1, relay]);
    live.page.click("#power");
    live.page.wait_until("text('#message').includes('charge it first')");

    let (from, near) = (live.node(5), live.node(4));
    let towards = |share: f64| [from[0] + (near[0] - from[0]) * share, from[1]];
    live.page.drag(&[0.0, 0.2, 0.4, 0.6].map(towards));
    wait_for("a link to node 5", || {
        live.state()["links"].as_array().unwrap().contains(&json!([4, 5]))
    });
    live.page.click("#new-flow button");
    wait_for("the new flow", || live.state()["flows"][1]["delivered"].as_u64() > Some(20));
    assert_eq!(live.link_in_use(Some(1), 4), [4, 5]);
    live.page.click("#flows button");
    live.page.wait_until("all('#flows button')[0].disabled");
    live.await_delivery(50);
    let plotted =
        "all('figure .bold').filter((line) => line.getAttribute('d').includes('L')).length";
    assert_eq!(live.page.evaluate(plotted), 3);

    let offered = live.page.evaluate("fetch(all('#save')[0].href).then((it) => it.text())");
    let place = live.state()["positions"][4].take();
    assert!(live.end().contains("were delivered and 0 lost."));
    live.page.wait_until("text('#message').includes('has ended')");
    wait_for("the daemons to end", || user.processes().is_empty());

    let plan = saved("saved.toml");
    assert_eq!(Plan::from_toml(offered.as_str().unwrap()).unwrap().events, plan.events);
    let actions: Vec<_> = plan.events.iter().map(|event| &event.action).collect();
    assert!(
        matches!(actions[..], [Action::Down(_), Action::Up(_), Action::Battery(..)]),
        "{actions:?}"
    );
    let last = plan.nodes[4].track.as_ref().unwrap().waypoints().last().unwrap().point;
    assert_eq!([0, 1].map(|axis| place[axis].as_f64().unwrap()), last[..2]);
    assert!(plan.flows[0].stop < plan.flows[1].stop);
    user.run("manetlab run saved.toml --virtual --out again");
    let again = Directory::open(&Path::new(HOME).join("again")).unwrap().load().unwrap().remove(0);
    let of_flows =
        again.measurements.flows.iter().map(|flow| (flow["delivery"], flow["hops"].round()));
    assert_eq!(Vec::from_iter(of_flows), [(100.0, 2.0), (100.0, 3.0)]);
    assert!(
        refusal_of(&mut user.command("manetlab live test.toml --save saved.toml"))
            .contains("exists")
    );
}

#[test]
fn the_standing_network_is_shown_with_its_users_traffic_and_then_put_back() {
    require!(Namespaces, Program("chromium"));
    let user = OrdinaryUser::with_programs();
    fs::write(format!("{HOME}/own.toml"), "version = 1\nlimits.net_diameter = 40").unwrap();
    user.run("manetlab net up 6 --channel 1Mbit/s --battery-percent 70 --config own.toml --protocol aomdv");
    user.run("manetlab net cut 5 6");
    let before = user.run("manetlab net links | head -7");
    let mut live = Live::start(&mut user.command("manetlab net live --save saved.toml"));
    assert_eq!(live.state()["cut"], json!([[5, 6], [6, 5]]));
    assert!(refusal_of(&mut user.command("manetlab net cut 1 2")).contains("live view is open"));
    live.page.wait_until("all('.battery').length === 6");

    let mut ping =
        user.command("manetlab net shell 1 ping -q -i0.1 -s1400 -w60 10.77.0.2").spawn().unwrap();
    assert_eq!(live.link_in_use(None, 1), [1, 2]);
    wait_for("a busy channel", || live.state()["busy"][0].as_u64() > Some(10));
    live.page.wait_until("parseInt(text('#busiest output')) > 10");
    live.click_link([1, 2]);
    wait_for("the way round", || live.link_in_use(None, 1) == [1, 4]);
    ping.kill().and_then(|()| ping.wait()).unwrap();
    live.choose(3);
    live.page.click("#power");
    live.page.wait_until("text('#no-routes').includes('not running')");

    // A daemon that ends behind the view's back is shown as off, and can be restarted.
    user.run("kill $(cut -d' ' -f1 tmp/manetlab-*/lab/6/pid)");
    live.choose(6);
    live.page.wait_until(
        "text('#notices').includes('node 6 does not answer') && text('#power') === 'Restart'",
    );
    live.page.click("#power");
    live.page.wait_until("text('#power') === 'Kill'");

    assert!(live.end().ends_with("The links are as they were.\n"));
    assert_eq!(user.run("manetlab net links | head -7"), before);
    user.run("manetlab net shell 3 manetctl status");
    let (plan, text) = (saved("saved.toml"), user.run("cat saved.toml"));
    assert_eq!((plan.nodes.len(), plan.events.len(), &plan.protocols[0][..]), (6, 4, "aomdv"));
    assert!(plan.links.is_none() && plan.channel.is_some() && plan.nodes[0].battery.is_some());
    assert!(text.contains("[settings.limits]\nnet_diameter = 40\n\n"), "{text}");
}

#[test]
fn a_one_way_link_stays_one_way_when_it_is_cut_and_restored() {
    require!(Namespaces, Program("chromium"));
    let user = OrdinaryUser::with_programs();
    let mut live = watch(&user, "version = 1\nlinks = '1>2 2-3'", "--save saved.toml");
    let before = live.state()["links"].take();
    live.click_link([1, 2]);
    live.page.wait_until("all('#cut')[0].getAttribute('d') !== ''");
    live.click_link([1, 2]);
    live.page.wait_until("all('#cut')[0].getAttribute('d') === ''");
    assert_eq!(live.state()["links"], before);
    live.end();
    let (plan, text) = (saved("saved.toml"), user.run("cat saved.toml"));
    assert!(plan.events.len() == 2 && !text.contains("1-2"), "{text}");
}

#[test]
fn a_standing_node_whose_battery_runs_out_by_itself_dies() {
    require!(Namespaces, Program("chromium"));
    let user = OrdinaryUser::with_programs();
    user.run("manetlab net up 30 --battery-percent 70");
    // The view needs more files than this, as it does with the usual limit and many more nodes.
    let mut live = Live::start(&mut user.command("ulimit -Sn 30; exec manetlab net live"));
    user.run("manetlab net shell 2 manetctl battery set 0");
    live.page.wait_until("text('#nodes .off title') === '2: 0%'");
    let daemons = || user.processes().iter().filter(|name| *name == "manetd").count();
    wait_for("its daemon to end", || daemons() == 29);
    live.page.click("#new-flow button");
    live.await_delivery(5);
    live.end();
    assert_eq!(daemons(), 30);
}

#[test]
fn root_watches_groups_tcp_and_the_oracle_and_names_stay_text() {
    require!(Namespaces, Program("chromium"));
    let name = "</script></title><!--<img id=injected src=x>&amp;";
    let folder = tempfile::tempdir().unwrap();
    let scenario = format!(
        "version = 1\nname = '{name}'\nlinks = '1-2-3'\nfamily = 'ipv6'
        node = [{{ id = 1, name = '{name}' }}]
        flow = [{{ kind = 'tcp', from = 1, to = 3, bytes = 300000 }}, {{ from = 3, group = '239.1.1.1' }}]
        join = [{{ group = '239.1.1.1', nodes = 1 }}]
        event = [{{ at = 1, restore = '1-2 2>3' }}]"
    );
    fs::write(folder.path().join("test.toml"), scenario).unwrap();
    let watch = |flags: &str| {
        let mut command = Command::new(crate::support::program("manetlab"));
        Live::start(
            command.args(["live", "test.toml"]).args(flags.split_whitespace()).current_dir(&folder),
        )
    };
    let mut live = watch("");
    let shown =
        "[all('#injected').length, text('h1'), text('#nodes text'), text('option + option')]";
    assert_eq!(live.page.evaluate(shown), json!([0, name, name, format!("1: {name}")]));
    live.page.wait_until("text('#flows .note') === 'TCP, 300 kB delivered'");
    live.await_delivery(4);
    live.page.wait_until("text('#notices').includes('The scenario restored the links 1-2, 2>3.')");
    assert_eq!(live.link_in_use(Some(1), 2), [2, 1]);
    live.end();

    let mut live = watch("--protocol oracle --flows 1:3 --set join=[]");
    live.choose(1);
    live.page.wait_until("text('#kernel').includes('fd77::3 via')");
    live.end();
}

/// Sends one request, and returns the status and the body of its answer.
fn request(host: &str, head: &str, body: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(host).unwrap();
    let length = body.len();
    write!(stream, "{head}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}")
        .unwrap();
    let mut answer = String::new();
    stream.read_to_string(&mut answer).unwrap();
    (answer[9..12].parse().unwrap(), answer.split_once("\r\n\r\n").unwrap().1.into())
}

#[test]
fn the_server_is_on_loopback_and_refuses_strangers_and_nonsense() {
    require!(Namespaces, Program("chromium"), Program("ss"));
    let user = OrdinaryUser::with_programs();
    // The desktop's browser is a script that notes its argument.
    let opener = format!("{HOME}/.cargo/bin/xdg-open");
    fs::write(&opener, "#!/bin/sh\necho \"$1\" >draft && mv draft opened\n").unwrap();
    user.prepare(&format!("chmod 755 {opener}"));
    fs::write(format!("{HOME}/test.toml"), DIAMOND).unwrap();
    let mut live = Live::start(user.command("manetlab live test.toml").env("DISPLAY", ":0"));
    let address = live.address.clone();
    let (host, token) = address.trim_start_matches("http://").split_once("/?").unwrap();
    let port = host.strip_prefix("127.0.0.1:").unwrap();
    let listening = user.run(&format!("ss -Hltn sport = :{port}"));
    assert_eq!(
        Vec::from_iter(listening.lines().map(|it| it.split_whitespace().nth(3))),
        [Some(host)]
    );

    let cut = r#"{"cut": [1, 2]}"#;
    for path in ["GET /", "GET /state", "GET /scenario", "GET /routes/1", "POST /act", "GET /other"]
    {
        for (query, headers) in [
            ("", format!("Host: {host}")),
            ("token=0", format!("Host: {host}")),
            (token, format!("Host: mesh.example:{port}")),
            (token, format!("Host: {host}\r\nOrigin: http://mesh.example")),
        ] {
            let head = format!("{path}?{query} HTTP/1.1\r\n{headers}");
            assert_eq!(request(host, &head, cut).0, 403, "{head}");
        }
    }
    let act =
        |body: &str| request(host, &format!("POST /act?{token} HTTP/1.1\r\nHost: {host}"), body);
    let flow =
        |rate, size| json!({ "start_flow": { "from": 1, "to": 2, "rate": rate, "size": size } });
    let nonsense: [(Value, _); 10] = [
        (json!("dance"), "no action"),
        (json!({ "cut": [1, 6] }), "no node 6"),
        (json!({ "cut": [2, 2] }), "different"),
        (json!({ "kill": 0 }), "count from 1"),
        (json!({ "move": { "node": 1, "to": [1e300, 0] } }), "metres"),
        (json!({ "battery": { "node": 1, "level": 101 } }), "100"),
        (flow(0, 100), "a second"),
        (flow(1, 70_000), "bytes"),
        (json!({ "stop_flow": 0 }), "not running"),
        (json!("x".repeat(5000)), "longer than"),
    ];
    for (body, cause) in nonsense {
        let (status, text) = act(&body.to_string());
        assert!(status == 400 && text.contains(cause), "{body}: {status} {text}");
    }
    assert_eq!(live.state()["cut"], json!([]));
    assert_eq!(act(cut).0, 200);
    assert_eq!(live.state()["cut"], json!([[1, 2], [2, 1]]));

    // What the desktop's browser is given works once, as other users can read it.
    wait_for("the desktop's browser", || Path::new(HOME).join("opened").exists());
    let ticket = user.run("cat opened").trim().to_owned();
    assert!(!ticket.contains(token));
    live.page.open("about:blank");
    live.page.open(&ticket);
    live.page
        .wait_until(&format!("location.href === '{address}' && all('#nodes > g').length === 5"));
    live.page.open(&ticket);
    live.page.wait_until("text('body').includes('needs its token')");
    assert!(
        refusal_of(&mut user.command(&format!("manetlab live test.toml --port {port}")))
            .contains("another --port")
    );
    live.end();
}
