//! A network drawn as a string, with a daemon on each node.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::process::{Command, ExitStatus};
use std::time::Duration;

use manetd::lab::channel::Parameters;
use manetd::lab::link::{Impairment, Link};
use manetd::lab::net::{
    Carrier, INTERFACE, Network, NodeFiles, Process, RadioSetup, Radios, Wiring,
};
use manetd::lab::node::{NodeId, PREFIX, PREFIX6, name_of};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{Stream, Trace, either, ip, output_of, program, spelled, status_field, wait_for};

/// The plan of a network.
#[derive(Default)]
pub struct Mesh {
    nodes: Vec<Node>,
    links: Vec<Link>,
    wiring: Wiring,
    prefix: Option<String>,
    channel: Option<Parameters>,
    is_dual_stack: bool,
}

#[derive(Default)]
struct Node {
    name: String,
    flags: Vec<String>,
    config: String,
    bare: bool,
    /// The daemon, unless it is that of this build.
    program: Option<PathBuf>,
    /// Whether it starts with no address, and with its name as its host name.
    picks_address: bool,
}

impl Mesh {
    /// `a-b` is a link, `a>b` a link on which only b hears a, `a-b-c` a chain, and `a` a lone node.
    ///
    /// Nodes take the addresses from 10.77.0.1 up, in the order in which they first appear.
    pub fn new(drawing: &str) -> Mesh {
        let mut mesh = Mesh::default();
        for chain in drawing.split_whitespace() {
            let nodes: Vec<_> = chain.split(['-', '>']).map(|name| mesh.add(name)).collect();
            for (ends, arrow) in nodes.windows(2).zip(chain.matches(['-', '>'])) {
                let link = Link { from: ends[0], to: ends[1] };
                mesh.links.push(link);
                mesh.links.extend((arrow == "-").then(|| link.reversed()));
            }
        }
        mesh
    }

    fn add(&mut self, name: &str) -> NodeId {
        if self.nodes.iter().all(|node| node.name != name) {
            self.nodes.push(Node { name: name.into(), ..Node::default() });
        }
        self.id(name)
    }

    #[track_caller]
    fn id(&self, name: &str) -> NodeId {
        let index = self.nodes.iter().position(|node| node.name == name);
        NodeId::from_index(index.unwrap_or_else(|| panic!("the drawing has no node {name}")))
    }

    fn node(&mut self, name: &str) -> &mut Node {
        let index = self.id(name).index();
        &mut self.nodes[index]
    }

    /// Every daemon runs this protocol.
    pub fn protocol(mut self, name: &str) -> Mesh {
        for node in &mut self.nodes {
            node.flags.extend(["--protocol".into(), name.into()]);
        }
        self
    }

    /// More arguments for one node's daemon.
    pub fn flags(mut self, name: &str, flags: &[&str]) -> Mesh {
        self.node(name).flags.extend(flags.iter().map(|flag| spelled(flag)));
        self
    }

    /// More lines for every node's configuration file, which already has its `version`.
    pub fn config(mut self, lines: &str) -> Mesh {
        self.nodes.iter_mut().for_each(|node| node.config += &format!("{lines}\n"));
        self
    }

    /// More lines for one node's configuration file.
    pub fn config_of(mut self, name: &str, lines: &str) -> Mesh {
        self.node(name).config += &format!("{lines}\n");
        self
    }

    /// One node runs another build of the daemon.
    pub fn program_of(mut self, name: &str, program: PathBuf) -> Mesh {
        self.node(name).program = Some(program);
        self
    }

    /// All nodes but the `configured` ones have no address, and pick one in `prefix`. Each has its
    /// name as its host name.
    pub fn auto_address(mut self, prefix: &str, configured: &[&str]) -> Mesh {
        self.prefix = Some(prefix.into());
        for node in self.nodes.iter_mut().filter(|node| !configured.contains(&&*node.name)) {
            node.picks_address = true;
            node.flags.push("--auto-address".into());
        }
        self
    }

    /// The nodes share an 802.11 channel at a rate such as `2Mbit/s`, if one is given.
    pub fn on_channel(mut self, rate: Option<&str>) -> Mesh {
        self.channel = rate.map(|rate| Parameters::new(rate.parse().unwrap()));
        self
    }

    /// Every node has an IPv6 address beside that of IPv4, and its daemon routes both.
    pub fn dual_stack(self) -> Mesh {
        Mesh { is_dual_stack: true, ..self }
    }

    /// This node starts with no daemon.
    pub fn without_daemon(mut self, name: &str) -> Mesh {
        self.node(name).bare = true;
        self
    }

    /// No node starts with a daemon.
    pub fn bare(mut self) -> Mesh {
        self.nodes.iter_mut().for_each(|node| node.bare = true);
        self
    }

    /// Changes the wiring: `.wired(|wiring| wiring.overhearing = true)`.
    pub fn wired(mut self, change: impl FnOnce(&mut Wiring)) -> Mesh {
        change(&mut self.wiring);
        self
    }

    /// Builds the network and waits until every daemon is ready.
    pub fn start(self) -> Net {
        let links = self.wiring.links.max(self.links.len());
        let has_ipv6 = either(self.is_dual_stack, true);
        let ipv6 = self.wiring.ipv6 || has_ipv6;
        let mut network =
            Network::new(Wiring { nodes: self.nodes.len(), links, ipv6, ..self.wiring }).unwrap();
        if has_ipv6 {
            network.use_ipv6(self.is_dual_stack).unwrap();
            // An address on a cable then behaves as over IPv4.
            for (setting, value) in [("accept_dad", 0), ("keep_addr_on_down", 1)] {
                let setting = format!("ipv6/conf/default/{setting}");
                network
                    .nodes()
                    .for_each(|it| network.node(it).set_sysctl(&setting, value).unwrap());
            }
        }
        let folder = TempDir::with_prefix("manet-test-").unwrap();
        let radios = self.channel.map(|parameters| {
            let setup = RadioSetup::new(parameters, vec![PathBuf::new(); self.nodes.len()]);
            let mut radios = Radios::start(network.medium.namespace(), setup).unwrap();
            let perfect = self.links.iter().map(|&link| (link, Some(Impairment::default())));
            radios.set_links(&Vec::from_iter(perfect)).unwrap();
            radios
        });
        network.medium.reset(self.links.iter().filter(|_| radios.is_none())).unwrap();
        let mut net = Net { daemons: BTreeMap::new(), radios, network, folder, mesh: self };
        for node in &net.mesh.nodes {
            let config = format!("version = 1\n{}", spelled(&node.config));
            std::fs::write(net.files(&node.name).config(), config).unwrap();
            if node.picks_address {
                net.sh(&node.name, "ip address flush dev wl0");
            }
        }
        let running = net.mesh.nodes.iter().filter(|node| !node.bare);
        for name in running.map(|node| node.name.clone()).collect::<Vec<_>>() {
            net.start(&name);
        }
        net
    }
}

/// A running network. It vanishes when dropped, and prints its logs if the test is failing.
pub struct Net {
    daemons: BTreeMap<NodeId, Process>,
    /// The 802.11 channel, if the nodes share one.
    pub radios: Option<Radios>,
    /// The namespaces and the medium, for what has no shorthand here.
    pub network: Network,
    folder: TempDir,
    mesh: Mesh,
}

/// Names.
impl Net {
    /// The node's number.
    #[track_caller]
    pub fn id(&self, name: &str) -> NodeId {
        self.mesh.id(name)
    }

    /// The node's address.
    #[track_caller]
    pub fn address(&self, name: &str) -> Ipv4Addr {
        self.id(name).address()
    }

    /// The node's address in the family under test.
    #[track_caller]
    pub fn ip(&self, name: &str) -> IpAddr {
        ip(self.address(name))
    }

    /// The names of all nodes.
    pub fn names(&self) -> Vec<String> {
        self.mesh.nodes.iter().map(|node| node.name.clone()).collect()
    }

    /// The name of the node at an address.
    #[track_caller]
    pub fn name(&self, address: IpAddr) -> &str {
        &self.mesh.nodes[NodeId::from_address(name_of(address)).unwrap().index()].name
    }

    /// The node's folder, socket, configuration and log.
    pub fn files(&self, name: &str) -> NodeFiles {
        NodeFiles::create(self.folder.path().join(name)).unwrap()
    }
}

/// Links.
impl Net {
    /// Silences a link both ways.
    pub fn cut(&mut self, a: &str, b: &str) {
        self.set_links(&[(a, b, None), (b, a, None)]);
    }

    /// Makes a link, old or new, perfect both ways.
    pub fn restore(&mut self, a: &str, b: &str) {
        self.impair(a, b, Impairment::default());
    }

    /// Leaves only the direction in which `to` hears `from`.
    pub fn one_way(&mut self, from: &str, to: &str) {
        self.set_links(&[(from, to, Some(Impairment::default())), (to, from, None)]);
    }

    /// Impairs a link both ways.
    pub fn impair(&mut self, a: &str, b: &str, impairment: Impairment) {
        self.set_links(&[(a, b, Some(impairment)), (b, a, Some(impairment))]);
    }

    /// Sets single directions, as (sender, hearer, state), all at one instant.
    pub fn set_links(&mut self, changes: &[(&str, &str, Option<Impairment>)]) {
        let change = |&(from, to, state)| (Link { from: self.id(from), to: self.id(to) }, state);
        let changes: Vec<_> = changes.iter().map(change).collect();
        match &mut self.radios {
            Some(radios) => radios.set_links(&changes).unwrap(),
            None => self.network.medium.apply(&changes).unwrap(),
        }
    }

    /// Joins two nodes by a cable, which has this name on both. Each is given with its address.
    pub fn cable(&self, cable: &str, ends: [(&str, &str); 2]) {
        let far = self.network.node(self.id(ends[1].0)).path();
        let pair = format!("ip link add {cable} type veth peer {cable} netns {}", far.display());
        self.sh(ends[0].0, &pair);
        for (name, address) in ends {
            let script =
                format!("ip addr add {address} dev {cable}; ip link set {cable} mtu 1400 up");
            self.sh(name, &script);
        }
        for (name, _) in ends {
            let state = || self.sh(name, &format!("ip link show {cable}"));
            wait_for("the cable", || state().contains("state UP"));
        }
    }

    /// Records every transmission from now on.
    pub fn capture(&self) -> Trace {
        Trace::start(&self.network.medium)
    }
}

/// Daemons.
impl Net {
    /// The command that runs the node's daemon, for a test of how it refuses to start.
    pub fn daemon_command(&self, name: &str) -> Command {
        let (node, files) = (&self.mesh.nodes[self.id(name).index()], self.files(name));
        let daemon = node.program.clone().unwrap_or_else(|| program("manetd"));
        let mut command =
            self.command(name, if node.picks_address { "unshare".as_ref() } else { &*daemon });
        if node.picks_address {
            command.args(["--uts", "sh", "-c", r#"hostname "$0" && exec "$@""#, name]).arg(daemon);
        }
        let prefix = self.mesh.prefix.clone().unwrap_or(PREFIX.to_string());
        command.args(["--interface", INTERFACE, "--prefix", &spelled(&prefix)]);
        command.args(self.mesh.is_dual_stack.then(|| format!("--prefix={PREFIX6}")));
        command.arg("--config").arg(files.config()).arg("--socket").arg(files.socket());
        command.arg("--state-dir").arg(files.folder());
        command.args(&node.flags);
        command
    }

    /// Starts the node's daemon, with whatever state it saved before, and waits until it is ready.
    pub fn start(&mut self, name: &str) {
        self.start_at_once(&[name]);
    }

    /// Starts several daemons, and only then waits until they are ready.
    pub fn start_at_once(&mut self, names: &[impl AsRef<str>]) {
        for name in names.iter().map(AsRef::as_ref) {
            let daemon = Process::spawn(&mut self.daemon_command(name), self.files(name).log());
            self.daemons.insert(self.id(name), daemon.unwrap());
        }
        for name in names.iter().map(AsRef::as_ref) {
            let socket = self.files(name).socket();
            self.daemon(name).await_socket(&socket).unwrap();
        }
    }

    /// Sends the daemon SIGTERM, and returns how it ended.
    pub fn stop(&mut self, name: &str) -> ExitStatus {
        self.daemons.remove(&self.id(name)).unwrap().end(Signal::SIGTERM).unwrap()
    }

    /// Kills the daemon outright. Its node goes on forwarding by the routes that it left.
    pub fn kill(&mut self, name: &str) {
        self.daemons.remove(&self.id(name)).unwrap();
    }

    /// The daemon's process, for its id or to signal it.
    pub fn daemon(&mut self, name: &str) -> &mut Process {
        self.daemons.get_mut(&self.mesh.id(name)).unwrap()
    }

    /// Replaces the node's configuration file, and gives what `manetctl reload` says to that.
    #[track_caller]
    pub fn reload(&self, name: &str, lines: &str) -> serde_json::Value {
        std::fs::write(self.files(name).config(), spelled(lines)).unwrap();
        self.ctl(name, "reload")
    }

    /// A number of `/proc/PID/status` for the node's daemon, such as `VmRSS` in KiB.
    pub fn usage(&mut self, name: &str, field: &str) -> u64 {
        status_field(self.daemon(name).id(), field)
    }

    /// All that the node's daemon has printed.
    pub fn log(&self, name: &str) -> String {
        std::fs::read_to_string(self.files(name).log()).unwrap_or_default()
    }

    /// Waits until the node's log has this text. The daemon writes its log on a thread of its own,
    /// so a line can come after the effect that it tells of.
    #[track_caller]
    pub fn await_log(&self, name: &str, text: &str) {
        wait_for(&format!("{name} to log {text:?}"), || self.log(name).contains(text));
    }

    /// `manetctl`, pointed at the node's daemon.
    pub fn manetctl(&self, name: &str) -> Command {
        let mut command = Command::new(program("manetctl"));
        command.arg("--socket").arg(self.files(name).socket());
        command
    }

    /// The answer to `manetctl WORDS --json`.
    #[track_caller]
    pub fn ctl(&self, name: &str, words: &str) -> serde_json::Value {
        let json =
            output_of(self.manetctl(name).args(spelled(words).split_whitespace()).arg("--json"));
        serde_json::from_str(&json).unwrap()
    }
}

/// Programs and traffic.
impl Net {
    /// A command that runs on the node, and dies with the thread that spawns it.
    pub fn command(&self, name: &str, program: impl AsRef<OsStr>) -> Command {
        self.network.node(self.id(name)).command(program)
    }

    /// What a shell command prints on the node. Fails the test if the command fails.
    #[track_caller]
    pub fn sh(&self, name: &str, script: &str) -> String {
        output_of(self.command(name, "sh").args(["-ec", &spelled(script)]))
    }

    /// Opens a socket, or reads a sysctl, on the node.
    #[track_caller]
    pub fn within<T>(&self, name: &str, work: impl FnOnce() -> std::io::Result<T>) -> T {
        self.network.node(self.id(name)).enter(work).unwrap()
    }

    /// The bytes that all nodes send in a `period`, for each node and second, with their link headers.
    pub fn bytes_sent_over(&self, period: Duration) -> f64 {
        let names = self.names();
        let total = || {
            let counters = names.iter().map(|name| {
                let table =
                    self.within(name, || std::fs::read_to_string("/proc/thread-self/net/dev"));
                let row = table.lines().find_map(|line| line.trim().strip_prefix("wl0:")).unwrap();
                row.split_whitespace().nth(8).unwrap().parse::<f64>().unwrap()
            });
            counters.sum::<f64>()
        };
        let before = total();
        std::thread::sleep(period);
        (total() - before) / names.len() as f64 / period.as_secs_f64()
    }

    /// Whether a single ping is answered within five seconds.
    pub fn ping(&self, from: &str, to: &str) -> bool {
        let mut ping = self.command(from, "ping");
        ping.args(["-n", "-c1", "-W5", &self.ip(to).to_string()]);
        ping.output().unwrap().status.success()
    }

    /// The neighbour through which the kernel of `from` has a host route to `to`.
    pub fn next_hop(&self, from: &str, to: &str) -> Option<String> {
        let route = self.sh(from, &format!("ip route show {}/32 dev wl0", self.address(to)));
        let gateway = route.split_whitespace().skip_while(|&word| word != "via").nth(1);
        // An IPv6 route names its next hop by its link-local address.
        let gateway = gateway.map(|it| it.replace("fe80::", "fd77::"));
        let hop = gateway.map_or(to, |gateway| self.name(gateway.parse().unwrap()));
        (!route.is_empty()).then(|| hop.into())
    }

    /// Waits until there is such a route, and returns its neighbour.
    ///
    /// An answered ping does not prove that the route is in the kernel yet, because a daemon sends
    /// the packets that it has held before it installs their route.
    #[track_caller]
    pub fn await_next_hop(&self, from: &str, to: &str) -> String {
        let mut hop = None;
        wait_for(&format!("a route from {from} to {to}"), || {
            hop = self.next_hop(from, to);
            hop.is_some()
        });
        hop.unwrap()
    }

    /// Routes both ways along a path such as `"a b c"` by hand, for nodes with no daemon.
    pub fn route_statically(&self, path: &str) {
        let path: Vec<_> = path.split_whitespace().collect();
        for (here, name) in path.iter().enumerate() {
            let node = self.network.node(self.id(name));
            node.make_relay().unwrap();
            let routes = (0..path.len()).filter(|&there| there != here).map(|there| {
                let next = if there > here { here + 1 } else { here - 1 };
                let [to, via] = [there, next].map(|index| self.ip(path[index]));
                format!("route replace {to} via {via} dev wl0 onlink\n")
            });
            node.ip(&routes.collect::<String>()).unwrap();
        }
    }

    /// A counted stream of UDP datagrams, ready to start.
    pub fn stream(&self, from: &str, to: &str) -> Stream {
        self.stream_between([from, to].map(|name| (name, self.address(name))))
    }

    /// The same between other addresses of two nodes, which are given as for IPv4.
    pub fn stream_between(&self, ends: [(&str, Ipv4Addr); 2]) -> Stream {
        let bind =
            |(name, address)| self.within(name, || std::net::UdpSocket::bind((ip(address), 0)));
        Stream::new(bind(ends[0]), bind(ends[1]))
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for Node { name, .. } in &self.mesh.nodes {
                eprintln!("--- {name} ({})\n{}", self.address(name), self.log(name));
            }
        }
    }
}
