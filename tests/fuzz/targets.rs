//! What each fuzz target does with its bytes. None may panic or hang.

use std::io::Cursor;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use manetd::daemon::config::Config;
use manetd::daemon::control::Request;
use manetd::energy::{Battery, Model};
use manetd::ip::{Family, Network, header};
use manetd::lab::decode::Datagrams;
use manetd::lab::import::{Document, Format};
use manetd::lab::node::{address_in, prefix};
use manetd::lab::scenario::Scenario;
use manetd::lab::world::World;
use manetd::router::auth::{Guard, Key};
use manetd::router::{
    Action, Envelope, Identity, Memory, Packet, Protocol, Router, Settings, Traffic,
};
use manetd::text;
use manetd::time::Time;
use manetd::wire::Message;

pub type Target = fn(&[u8]);

pub const ALL: [(&str, Target); 12] = [
    ("codec", codec::<Ipv4Addr>),
    ("codec6", codec::<Ipv6Addr>),
    ("router", router::<Ipv4Addr>),
    ("router6", router::<Ipv6Addr>),
    ("control", control),
    ("config", config),
    ("scenario", scenario),
    ("setdest", |bytes| import(Format::Setdest, bytes)),
    ("bonnmotion", bonnmotion),
    ("cbrgen", |bytes| import(Format::Cbrgen, bytes)),
    ("topology", |bytes| import(Format::Json, bytes)),
    ("capture", capture),
];

fn node<A: Family>(number: u8) -> A {
    let first = prefix::<A>().network();
    A::from_number(first.to_number() + u128::from(number % 8))
}

/// What decodes must encode to something that means the same. The guard sees it too.
fn codec<A: Family>(bytes: &[u8]) {
    let Ok(message) = Message::<A>::from_bytes(bytes) else { return };
    assert_eq!(Message::<A>::from_bytes(&message.to_bytes()).as_ref(), Ok(&message));
    let mut limits = Settings::default().limits;
    limits.neighbors = 1;
    let [mut sender, mut guard] =
        [2, 1].map(|number| Guard::<A>::new(Time::ZERO, node(number), 7, limits));
    for side in [&mut sender, &mut guard] {
        side.set_keys(Key::parse_all(&"00".repeat(16)).unwrap(), false);
    }
    let envelope = Envelope { from: node::<A>(2).into(), ttl: 1, broadcast: true };
    let sealed = sender.seal(Time::ZERO, (None, 1), [0; 6], &message);
    for bytes in [bytes, &sealed] {
        let opened =
            guard.open(Time::ZERO, envelope, Message::<A>::from_bytes(bytes).unwrap(), bytes);
        assert_eq!(opened.messages, []);
    }
}

/// The first byte chooses the preset. Then each step is an action, a node, a length and data.
fn router<A: Family>(bytes: &[u8]) {
    let [choice, steps @ ..] = bytes else { return };
    let protocol = Protocol::ALL[usize::from(choice & 15) % Protocol::ALL.len()];
    let mut memory = <Memory<A> as Default>::default();
    memory.crashed = choice & 128 != 0;
    play(protocol.into(), memory, steps, |_| {});
}

fn play<A: Family>(
    settings: Settings,
    memory: Memory<A>,
    mut steps: &[u8],
    prepare: impl FnOnce(&mut Router<A>),
) {
    let (mut now, identity) = (Time::ZERO, Identity::of(node::<A>(1), prefix::<A>()));
    let mut router = Router::new(now, identity, settings, memory, 1);
    prepare(&mut router);
    while let [action, who, length, rest @ ..] = steps {
        let (data, rest) = rest.split_at(rest.len().min((*length).into()));
        steps = rest;
        let (from, broadcast) = (node::<A>(*who).into(), action & 16 != 0);
        let far = if broadcast { address_in(Ipv4Addr::new(239, 0, 0, 1)) } else { node(who >> 3) };
        let mut plain = Vec::new();
        header::builder(node(action >> 5), far, 9).udp(9, 9).write(&mut plain, &[]).unwrap();
        header::rewrite(&mut plain, 9, Some((*length).into()));
        let packet = Packet::new(data.to_vec()).or(Packet::new(plain)).unwrap();
        let (source, destination) = (packet.source(), packet.destination());
        match action & 15 {
            0 => now = now + Duration::from_millis(u64::from(*who).pow(2)),
            1 => router.handle_unrouted(now, packet),
            2 => router.handle_sent(now, from, packet),
            3 => router.handle_arrived(now, from, packet.bytes()),
            4 => router
                .handle_traffic(now, Traffic { source, destination, previous_hop: Some(from) }),
            5 => router.handle_group_send(now, packet),
            6 => router.handle_group_packet(now, packet),
            7 => router.set_groups(now, [far]),
            _ => router.handle_datagram(now, Envelope { from, ttl: who >> 3, broadcast }, data),
        }
        settle(&mut router, now);
    }
    router.explain(now, node(3));
    drop((router.routes(now), router.neighbors(now), router.groups(now), router.gateways(now)));
    router.shut_down(now);
}

/// Runs the timers, and checks what the router asks for.
fn settle<A: Family>(router: &mut Router<A>, now: Time) {
    while let Some(due) = router.poll_timeout().filter(|&due| due <= now) {
        router.handle_timeout(due);
    }
    while let Some(action) = router.poll_action() {
        match action {
            Action::Send { message, .. } => {
                assert!(Message::<A>::from_bytes(&message.to_bytes()).is_ok())
            }
            Action::SetRoute { destination, .. } => {
                assert!(
                    prefix::<A>().contains(&destination) && !destination.contains(&node::<A>(1))
                );
            }
            _ => {}
        }
    }
}

/// A neighbour's request that carries a position, a packet for elsewhere, and some seconds.
const STORY: &[u8] =
    b"\x18\x22\x2e\x01\x08\0\0\0\0\0\x01\x0a\x4d\0\x03\0\0\0\0\x0a\x4d\0\x02\0\0\0\x01\
    \x47\x14\0\0\0\x09\0\0\0\x09\0\0\0\x09\0\x09\0\x09\0\x09\0\xfa\x21\x10\0\x21\x20\0\0\x40\0";

fn control(bytes: &[u8]) {
    let Ok(request) = serde_json::from_slice::<Request>(bytes) else { return };
    play(Settings::default(), Memory::default(), STORY, |router| match request {
        Request::SetPosition(motion) => router.set_motion(Time::ZERO, motion),
        Request::SetBattery { percent } => {
            let battery = Battery::new(Model::default(), percent, Time::ZERO);
            router.set_charge(Time::ZERO, Some(battery.charge()));
        }
        Request::Explain { destination } => drop(router.explain(Time::ZERO, destination)),
        _ => {}
    });
}

/// Settings that pass must also run. The same text serves as a key file.
fn config(bytes: &[u8]) {
    let text = text::decode(bytes);
    Key::parse_all(&text).ok();
    if let Some(config) = Config::parse(&text).ok().filter(|it| it.settings.validate().is_ok()) {
        play(config.settings, Memory::default(), STORY, |_| {});
    }
}

fn scenario(bytes: &[u8]) {
    let Ok(scenario) = Scenario::from_toml(&text::decode(bytes)) else { return };
    for plan in scenario.plans().take(1).filter(|plan| plan.nodes.len() <= 60) {
        plan.to_toml().unwrap();
        let mut world = World::new(plan);
        for _ in 0..5 {
            world.next_step().map(|now| world.advance(now));
        }
    }
}

fn import(format: Format, bytes: &[u8]) {
    let text = text::decode(bytes);
    Document::parse(&text).ok();
    format.parse(&text).ok();
}

fn bonnmotion(bytes: &[u8]) {
    import(Format::BonnMotion, bytes);
    import(Format::BonnMotionParameters, bytes);
}

fn capture(bytes: &[u8]) {
    let Ok(mut datagrams) = Datagrams::<IpAddr>::open(Cursor::new(bytes.to_vec())) else { return };
    while let Some(Ok(datagram)) = datagrams.next() {
        datagram.to_json().unwrap();
        datagram.to_text(datagrams.start());
    }
}
