//! A drawn network on which any contender runs, be it a preset or babeld.

use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use manetd::lab::net::{INTERFACE, Process};
use manetd::lab::scenario::{Contender, Scenario};

use crate::support::{Mesh, Net, small_daemon, wait_for};

/// The default protocol in the small static build. It runs only when it is named.
pub const SMALL: &str = "small";

/// What to run, and where.
#[derive(Clone, Copy)]
pub struct Setup<'a> {
    pub contender: &'a str,
    /// Chains of nodes. Traffic goes between the ends of the first.
    pub drawing: &'a str,
    /// The seconds between the hellos of `babeld-tuned`, which suit the case at hand.
    pub hello: f64,
}

/// A running network.
pub struct Field {
    foreign: Vec<(String, Process)>,
    pub net: Net,
    ends: [String; 2],
    settled: Instant,
}

impl Setup<'_> {
    pub fn start(self) -> Field {
        let chain: Vec<_> = self.drawing.split(' ').next().unwrap().split('-').collect();
        let ends = [chain[0], chain[chain.len() - 1]].map(String::from);
        if self.contender == SMALL {
            let (names, daemon) = (self.drawing.split([' ', '-']), small_daemon());
            let mesh = Mesh::new(self.drawing);
            let net = names.fold(mesh, |mesh, name| mesh.program_of(name, daemon.clone())).start();
            return Field { foreign: Vec::new(), net, ends, settled: Instant::now() };
        }
        let scenario = Scenario::from_toml("version = 1\nlinks = '1-2'").unwrap();
        let plan = scenario.plans().next().unwrap();
        let contender = plan.contender(self.contender).unwrap();
        let settle = plan.settle_for(&contender);
        let Contender::Daemon(mut daemon) = contender else {
            let net = Mesh::new(self.drawing).protocol(self.contender).start();
            return Field { foreign: Vec::new(), net, ends, settled: Instant::now() };
        };

        daemon.command =
            daemon.command.replace("interval 0.25", &format!("interval {}", self.hello));
        let net = Mesh::new(self.drawing).bare().wired(|wiring| wiring.ipv6 = true).start();
        let start = |id: manetd::lab::node::NodeId| {
            let name = net.name(id.address().into());
            let files = net.files(name);
            net.network.node(id).make_relay().unwrap();
            let words = daemon.arguments(id, INTERFACE, files.folder());
            let process =
                Process::spawn(net.command(name, &words[0]).args(&words[1..]), files.log());
            (name.to_owned(), process.unwrap())
        };
        let foreign = net.network.nodes().map(start).collect();
        Field { foreign, net, ends, settled: Instant::now() + settle }
    }

    /// Does `work` on `count` networks at once, when all have settled. Each is told its number.
    pub fn side_by_side<T: Send>(
        self,
        count: usize,
        work: impl Fn(usize, &mut Net) -> T + Sync,
    ) -> Vec<T> {
        let barrier = Barrier::new(count);
        let one = |number| {
            let field = std::panic::catch_unwind(|| self.start().settled());
            barrier.wait();
            let mut field = field.unwrap();
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                work(number, &mut field.net)
            }));
            // Taking a network down is heavy work, which would disturb the others.
            barrier.wait();
            outcome.unwrap()
        };
        thread::scope(|scope| {
            let one = &one;
            let threads: Vec<_> =
                (0..count).map(|number| scope.spawn(move || one(number))).collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).collect()
        })
    }
}

impl Field {
    /// Waits until a daemon that routes ahead of need has had its time, and has its routes.
    pub fn settled(self) -> Field {
        thread::sleep(self.settled.saturating_duration_since(Instant::now()));
        let [first, last] = &self.ends;
        let has_routes = || self.net.next_hop(first, last).and(self.net.next_hop(last, first));
        wait_for("routes", || self.foreign.is_empty() || has_routes().is_some());
        self
    }

    /// The process id of a node's daemon.
    pub fn process(&mut self, node: &str) -> u32 {
        let foreign = self.foreign.iter().find(|(name, _)| name == node);
        foreign.map_or_else(|| self.net.daemon(node).id(), |(_, process)| process.id())
    }
}

pub fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}
