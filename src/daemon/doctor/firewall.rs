//! Checks of the firewall. Each cure is given in the words of the program that owns the rules.

use std::process::Command;

use super::finding::{Finding, Severity};
use super::subject::Subject;
use crate::ip::link_local::on_link;
use crate::ip::{Family, Network};
use crate::linux::inspect::{
    Datagram, Refusal, Ruleset, Side, Stage, State, features, foreign_routes,
};
use crate::wire::PORT;

/// An address that stands for the internet. It is from a block for documentation.
fn far_away<A: Family>() -> A {
    A::from_number(A::VERSION.pick(0xcb00_714d, 0x2001_0db8_7777 << 80 | 0x77))
}

pub(super) fn check<A: Family>(subject: &Subject<A>) -> Vec<Finding> {
    let (packets, mut findings) = (needed_packets(subject), Vec::new());
    // The checks of the kernel and of privileges say why the rules cannot be read.
    if let Ok(ruleset) = Ruleset::read(A::VERSION) {
        for packet in &packets {
            let refusals = own_refusals(packet, &ruleset);
            findings.extend(refusals.iter().map(|it| finding(packet, it, &ruleset)));
        }
    }
    if features::has_legacy_filter(A::VERSION) {
        findings.extend(packets.iter().filter(|it| it.state == State::New).filter_map(legacy));
    }
    findings
}

/// Whatever drops new packets and invalid ones alike is one cause, and is named for the new ones.
fn own_refusals(packet: &Datagram, ruleset: &Ruleset) -> Vec<Refusal> {
    let mut refusals = ruleset.refusals(packet);
    if packet.state == State::Invalid {
        let of_new = ruleset.refusals(&Datagram { state: State::New, ..packet.clone() });
        refusals.retain(|refusal| !of_new.contains(refusal));
    }
    refusals
}

/// Names the chain that drops a packet, if one does.
pub(in crate::daemon) fn explain(packet: &Datagram) -> Option<Finding> {
    let ruleset = Ruleset::read(packet.version()).ok()?;
    [State::New, State::Invalid].into_iter().find_map(|state| {
        let packet = Datagram { state, ..packet.clone() };
        let refusals = ruleset.refusals(&packet);
        Some(Finding { severity: Severity::Fault, ..finding(&packet, refusals.first()?, &ruleset) })
    })
}

/// The finding for a packet that was dropped although [`explain`] knows of no cause.
pub(in crate::daemon) fn unexplained(Datagram { source, destination, .. }: &Datagram) -> Finding {
    let cause = format!(
        "the host has dropped packets from {source} to {destination} instead of forwarding them, \
         most likely by a firewall rule for their protocol or port, or by a policy rule"
    );
    Finding::warning(
        "firewall",
        cause,
        "nft list ruleset; iptables-legacy-save; ip rule  # remove the rule that drops them",
    )
}

/// What a node must be able to receive, to send and to forward.
fn needed_packets<A: Family>(subject: &Subject<A>) -> Vec<Datagram> {
    let mut others = subject.other_nodes();
    let (near, mut packets) = (others.next().unwrap_or(far_away()), Vec::new());
    let far = others.next().unwrap_or(near);
    for interface in &subject.ready {
        let (own, side) = (interface.addresses[0].addr(), Side::from(interface));
        let [own, neighbor] = [own, near].map(|it| on_link(subject.prefix, it));
        for to in [(interface.broadcast, true), (own, false)] {
            packets.push(Datagram::control(Stage::Input { from: side.clone() }, neighbor, to));
        }
        for to in [(interface.broadcast, true), (neighbor, false)] {
            packets.push(Datagram::control(Stage::Output { to: side.clone() }, own, to));
        }
        let forward = |to, destination| {
            Datagram::data(Stage::Forward { from: side.clone(), to }, near, destination)
        };
        for onward in &subject.ready {
            let relayed = forward(onward.into(), far);
            packets.extend([relayed.clone(), Datagram { state: State::Invalid, ..relayed }]);
        }
        packets.extend(attached_hosts(subject).into_iter().map(|(to, host)| forward(to, host)));
    }
    packets
}

/// A host in each prefix that the node leads to, with the interface that it is behind.
fn attached_hosts<A: Family>(subject: &Subject<A>) -> Vec<(Side, A)> {
    let routes = foreign_routes::<A>().unwrap_or_default();
    let host_in = |prefix: &A::Net| {
        let host =
            if prefix.prefix_len() == 0 { far_away() } else { prefix.nodes().next_back()? };
        let towards = routes.iter().filter(|(route, _)| route.contains(&host));
        let &(_, index) = towards.max_by_key(|(route, _)| route.prefix_len())?;
        let name = subject.devices.iter().find(|device| device.index == index)?.name.clone();
        Some((Side { name, index }, host))
    };
    subject.attached.iter().filter_map(host_in).collect()
}

fn finding(packet: &Datagram, refusal: &Refusal, ruleset: &Ruleset) -> Finding {
    let Refusal { base, by_rule_in, hook } = refusal;
    let family = if i32::from(base.family) == libc::NFPROTO_INET {
        "inet"
    } else {
        packet.version().pick("ip", "ip6")
    };
    let iptables = packet.version().pick("iptables", "ip6tables");
    let (table, chain) = (&base.table, &base.name);
    let has_chain = |name| ruleset.chains.contains_key(&base.sibling(name));
    let is_ordinary = table == "filter" && packet.state == State::New;
    let (owner, cure) = if is_ordinary
        && has_chain(packet.version().pick("ufw-user-input", "ufw6-user-input"))
    {
        (", which ufw manages,", ufw_cure(packet))
    } else if is_ordinary && chain == "FORWARD" && has_chain("DOCKER-USER") {
        (
            ", which Docker manages,",
            iptables_cure(&format!("{iptables} -I DOCKER-USER"), packet, *hook),
        )
    } else if table == "firewalld" && packet.state == State::New {
        let name = &packet.sides().into_iter().flatten().next().map_or("", |side| &side.name);
        let cure = format!(
            "firewall-cmd --permanent --zone=trusted --change-interface={name} && firewall-cmd --reload"
        );
        (", which firewalld manages,", cure)
    } else if family != "inet"
        && ["PREROUTING", "INPUT", "FORWARD", "OUTPUT", "POSTROUTING"].contains(&chain.as_str())
    {
        ("", iptables_cure(&format!("{iptables} -t {table} -I {chain}"), packet, *hook))
    } else {
        let tests = tests(packet, *hook, ["iifname", "oifname", "udp dport"]);
        ("", format!("nft insert rule {family} {table} {chain} {tests} accept"))
    };
    let what = match by_rule_in {
        Some(name) => format!("a rule in the chain {name}"),
        None => format!("the policy of the chain {chain}"),
    };
    let cause =
        format!("{what} of the firewall table {family} {table}{owner} drops {}", described(packet));
    let finding = if packet.state == State::New { Finding::fault } else { Finding::warning };
    finding("firewall", cause, cure)
}

fn described(packet: &Datagram) -> String {
    match (&packet.stage, packet.state) {
        (Stage::Input { from }, _) => format!("the routing messages that arrive on {} (UDP port {PORT})", from.name),
        (Stage::Output { to }, _) => format!("the routing messages that leave on {} (UDP port {PORT})", to.name),
        (Stage::Forward { from, to }, State::New) => format!("the packets that it should forward from {} to {}", from.name, to.name),
        (Stage::Forward { .. }, State::Invalid) => {
            "relayed packets that conntrack finds invalid, as it finds all replies whose requests took another path".into()
        }
    }
}

/// The tests that select such packets in `hook`, given the words for both interfaces and the port.
fn tests(packet: &Datagram, hook: i32, [from_word, to_word, port_word]: [&str; 3]) -> String {
    let [from, to] = packet.sides();
    let from = from
        .filter(|_| hook != libc::NF_INET_POST_ROUTING)
        .map(|it| format!("{from_word} {}", it.name));
    let to =
        to.filter(|_| hook != libc::NF_INET_PRE_ROUTING).map(|it| format!("{to_word} {}", it.name));
    let port = (packet.port == PORT).then(|| format!("{port_word} {PORT}"));
    [from, to, port].into_iter().flatten().collect::<Vec<_>>().join(" ")
}

fn iptables_tests(packet: &Datagram, hook: i32) -> String {
    tests(packet, hook, ["-i", "-o", "-p udp -m udp --dport"])
}

/// A gateway must let the replies back in too.
fn iptables_cure(insert: &str, packet: &Datagram, hook: i32) -> String {
    let cure = format!("{insert} {} -j ACCEPT", iptables_tests(packet, hook));
    match &packet.stage {
        Stage::Forward { from, to } if from.index != to.index && hook == libc::NF_INET_FORWARD => {
            let replies = "-m conntrack --ctstate RELATED,ESTABLISHED";
            format!("{cure} && {insert} -i {} -o {} {replies} -j ACCEPT", to.name, from.name)
        }
        _ => cure,
    }
}

fn ufw_cure(packet: &Datagram) -> String {
    match &packet.stage {
        Stage::Input { from } => {
            format!("ufw prepend allow in on {} to any port {PORT} proto udp", from.name)
        }
        Stage::Output { to } => {
            format!("ufw prepend allow out on {} to any port {PORT} proto udp", to.name)
        }
        Stage::Forward { from, to } => {
            format!("ufw route prepend allow in on {} out on {}", from.name, to.name)
        }
    }
}

/// The rules of the legacy `iptables` are not evaluated. A chain that drops by default and has no
/// rule for the interface is reported as a likely cause.
fn legacy(packet: &Datagram) -> Option<Finding> {
    let (chain, hook) = match packet.stage {
        Stage::Input { .. } => ("INPUT", libc::NF_INET_LOCAL_IN),
        Stage::Forward { .. } => ("FORWARD", libc::NF_INET_FORWARD),
        Stage::Output { .. } => ("OUTPUT", libc::NF_INET_LOCAL_OUT),
    };
    let program = packet.version().pick("iptables-legacy", "ip6tables-legacy");
    let rules = Command::new(program).args(["-w", "2", "-S"]).output().ok()?.stdout;
    let (rules, tests) = (String::from_utf8_lossy(&rules), iptables_tests(packet, hook));
    let is_dropped = rules.contains(&format!("-P {chain} DROP"))
        && !rules.contains(&format!("{tests} -j ACCEPT"));
    let has_other_rules = rules.contains(&format!("-A {chain} "));
    let finding = if has_other_rules { Finding::warning } else { Finding::fault };
    is_dropped.then(|| {
        let cause = format!("the policy of the chain {chain} of {program} drops {}, unless one of its rules accepts them", described(packet));
        finding("firewall", cause, iptables_cure(&format!("{program} -I {chain}"), packet, hook))
    })
}
