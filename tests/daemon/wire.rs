//! What the daemon sends, as Wireshark reads it, and what it makes of datagrams that it cannot read.

use std::net::UdpSocket;
use std::process::Command;

use manetd::wire::{Kind, PORT};

use crate::support::{output_of, wait_for};
use crate::{aodv, count, require};

#[test]
fn tshark_reads_every_message_with_the_right_fields() {
    require!(Namespaces, Program("tshark"));
    let config = "[policy]\nrepair = 'none'\n[limits]\nttl_start = 3";
    let mut net = aodv("a-b-c").config(config).start();
    let mut trace = net.capture();
    let stream = net.stream("a", "c").rate(10).start();
    stream.await_more(15);
    net.cut("b", "c");
    let is_rerr_from_b = |(frame, message): &(&manetd::lab::net::Frame, manetd::wire::Message)| {
        frame.from == net.id("b") && message.kind(false) == Kind::Rerr
    };
    wait_for("a route error", || trace.messages().iter().any(is_rerr_from_b));
    let capture = net.files("a").folder().join("mesh.pcap");
    trace.save(&capture);

    let tshark = |filter: &str, fields: &str| {
        let mut tshark = Command::new("tshark");
        tshark.arg("-nr").arg(&capture).args(["-Y", filter, "-Tfields", "-Eseparator=/s"]);
        output_of(tshark.args(fields.split(' ').flat_map(|field| ["-e", field])))
    };
    let first = |count, lines: String| lines.lines().take(count).collect::<Vec<_>>().join("; ");

    let fields = "ip.src ip.dst ip.ttl aodv.hopcount aodv.orig_ip aodv.dest_ip";
    assert_eq!(
        first(2, tshark("aodv.type == 1 && aodv.flags.rreq_unknown == 1", fields)),
        "10.77.0.1 255.255.255.255 3 0 10.77.0.1 10.77.0.3; \
         10.77.0.2 255.255.255.255 2 1 10.77.0.1 10.77.0.3"
    );
    let fields = "ip.src ip.dst aodv.hopcount aodv.orig_ip aodv.dest_ip";
    assert_eq!(
        first(2, tshark("aodv.type == 2 && ip.dst != 255.255.255.255", fields)),
        "10.77.0.3 10.77.0.2 0 10.77.0.1 10.77.0.3; 10.77.0.2 10.77.0.1 1 10.77.0.1 10.77.0.3"
    );
    let reply = "aodv.type == 2 && ip.src == 10.77.0.3 && ip.dst == 10.77.0.2";
    let asks_for_ack = format!("{reply} && aodv.flags.rrep_ack == 1");
    assert_eq!(first(1, tshark(&asks_for_ack, "aodv.lifetime")), "6000");
    assert_eq!(first(1, tshark("aodv.type == 4", "ip.src ip.dst")), "10.77.0.2 10.77.0.3");

    let seq: u32 = first(1, tshark(reply, "aodv.dest_seqno")).parse().unwrap();
    let fields = "aodv.destcount aodv.unreach_dest_ip aodv.dest_seqno";
    let error = first(1, tshark("aodv.type == 3 && ip.src == 10.77.0.2", fields));
    assert_eq!(error, format!("1 10.77.0.3 {}", seq + 1));

    let wrong = "!aodv || _ws.malformed || udp.srcport != 654 || ip.dsfield.dscp != 48";
    assert_eq!(tshark(&format!("udp.port == 654 && ({wrong})"), "frame.number"), "");
}

#[test]
fn a_node_with_the_whole_prefix_broadcasts_to_its_subnet() {
    require!(Namespaces);
    let net = aodv("a-b").wired(|wiring| wiring.subnet = true).without_daemon("b").start();
    let listener = net.within("b", || UdpSocket::bind(("10.77.255.255", PORT)));
    listener.set_read_timeout(Some(crate::support::PATIENCE)).unwrap();
    net.within("a", || UdpSocket::bind("0.0.0.0:0")?.send_to(b"x", "10.77.0.2:9"));
    assert_eq!(listener.recv_from(&mut [0; 64]).unwrap().1.to_string(), "10.77.0.1:654");
}

#[test]
fn what_cannot_be_read_is_counted_and_dropped() {
    require!(Namespaces);
    let net = aodv("a-b a-c").wired(|wiring| wiring.subnet = true).without_daemon("c").start();
    let socket = net.within("c", || UdpSocket::bind(("0.0.0.0", PORT)));
    for datagram in [&[][..], &[1, 0, 0], &[3, 0, 0, 9, 1], &[200; 9000]] {
        socket.send_to(datagram, (net.address("a"), PORT)).unwrap();
    }
    wait_for("the last to be counted", || count(&net, "a", "unknown_type") == 1);
    assert_eq!(count(&net, "a", "malformed"), 3);
    assert!(net.ping("a", "b"));
}
