//! Runs a plan on real routers, in virtual time.
//!
//! Start at [`VirtualTime`]. One loop interleaves the [`World`]'s steps, the traffic of the
//! `endpoints` and the events of a [`Sim`], and tells a [`Recorder`] of all three.

mod endpoints;
mod stream;

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use self::endpoints::Endpoints;
use super::experiment::{Job, Runner};
use super::link::{Impairment, LinkChange};
use super::node::{NodeId, address_in};
use super::oracle::Oracle;
use super::record::{Capture, Frame, GRACE, Measurements, Recorder};
use super::scenario::{Contender, Plan, Traffic};
use super::sim::{Observation, Setup, Sim};
use super::world::{NodeEvent, Step, World};
use crate::energy::Joules;
use crate::ip::{Family, Version};
use crate::router::{Packet, Settings};
use crate::time::Time;

/// How often batteries are recorded.
const READING: Duration = Duration::from_secs(1);
/// The bits a second of a link that has no rate of its own, in a plan with TCP. Real hosts bound
/// a transfer by their speed; virtual ones would carry gigabits and take hours over it.
const TCP_RATE: u64 = 11_000_000;

/// The runner for virtual time. Its results depend on nothing but the job.
pub struct VirtualTime;

/// What [`VirtualTime::watch`] calls.
pub type Watcher<'a, A = Ipv4Addr> = dyn FnMut(Time, &Observation<A>) + 'a;

impl Runner for VirtualTime {
    fn check(&self, plan: &Plan, protocol: &str) -> Result<()> {
        settings(plan, protocol).map(drop)
    }

    fn run(&self, job: &Job) -> Result<Measurements> {
        match job.plan.family {
            Version::V4 => self.watch(job, &mut |_, _| {}),
            Version::V6 => self.watch_family::<Ipv6Addr>(job, &mut |_, _| {}),
        }
    }
}

impl VirtualTime {
    /// Runs a job over IPv4, and shows `watcher` all that happens from time 0 on.
    pub fn watch(&self, job: &Job, watcher: &mut Watcher) -> Result<Measurements> {
        self.watch_family(job, watcher)
    }

    /// The same for the family that the job's plan names.
    pub fn watch_family<A: Family>(
        &self,
        job: &Job,
        watcher: &mut Watcher<A>,
    ) -> Result<Measurements> {
        ensure!(
            job.plan.family == A::VERSION,
            "the plan is for {}; watch that family",
            job.plan.family
        );
        let mut stage = Stage::settled(job, watcher)?;
        while let Some(due) = stage.world.next_step() {
            stage.run_until(due)?;
            let step = stage.world.advance(due);
            stage.play(due, &step);
            job.progress.reach(due)?;
        }
        stage.run_until(stage.end + GRACE)?;
        stage.capture.map(Capture::finish).transpose()?;
        Ok(stage.recorder.finish())
    }
}

/// The settings of every node's router. Under the oracle there is no router.
fn settings(plan: &Plan, protocol: &str) -> Result<Option<Settings>> {
    match plan.program(protocol)? {
        None => Ok(None),
        Some(Contender::Manetd(settings)) => Ok(Some(*settings)),
        Some(Contender::Daemon(_)) => {
            bail!("{protocol} is another program, which needs real time; run it without --virtual")
        }
    }
}

/// Everything that takes part in a run. Times are the scenario's, which start after settling.
struct Stage<'a, A: Family> {
    job: &'a Job<'a>,
    watcher: &'a mut Watcher<'a, A>,
    world: World,
    sim: Sim<A>,
    oracle: Option<Oracle>,
    endpoints: Endpoints<'a>,
    recorder: Recorder,
    /// When each node next joins or leaves a group.
    turnover: BTreeSet<(Time, NodeId)>,
    capture: Option<Capture>,
    default_rate: Option<u64>,
    /// What each node's battery spent on settling.
    settling: Vec<Joules>,
    next_reading: Time,
    end: Time,
}

impl<'a, A: Family> Stage<'a, A> {
    /// The network at time 0, with its routers settled and its batteries at the planned levels.
    fn settled(job: &'a Job<'a>, watcher: &'a mut Watcher<'a, A>) -> Result<Stage<'a, A>> {
        let plan = job.plan;
        let settings = settings(plan, job.protocol)?;
        let setups = plan.nodes.iter().map(|node| Setup {
            settings: settings.clone().unwrap_or_default(),
            battery: node.battery.map(|battery| (battery.model, battery.level)),
            ..Setup::default()
        });
        let has_tcp = plan.flows.iter().any(|flow| matches!(flow.traffic, Traffic::Tcp { .. }));
        let turnover = plan.members.iter().flat_map(|stay| {
            [Some(stay.at), stay.until].into_iter().flatten().map(|time| (time, stay.node))
        });
        let mut stage = Stage {
            job,
            watcher,
            world: World::new(plan),
            sim: Sim::build(setups.collect(), settings.is_some(), plan.seed),
            oracle: settings.is_none().then(|| Oracle::of(plan)),
            endpoints: Endpoints::new(&plan.flows, plan.family)?,
            recorder: Recorder::new(plan, job.replay),
            turnover: turnover.collect(),
            capture: job.pcap.as_deref().map(Capture::create).transpose()?,
            default_rate: has_tcp.then_some(TCP_RATE),
            settling: vec![Joules(0.0); plan.nodes.len()],
            next_reading: Time::ZERO,
            end: Time::ZERO + plan.duration,
        };
        stage.sim.set_overhearing(plan.overhearing);
        plan.channel.inspect(|&parameters| stage.sim.use_channel(parameters));
        if settings.is_some() {
            stage.sim.keep_events(true);
            stage.recorder.watch_routers();
        }
        let first = stage.world.advance(Time::ZERO);
        stage.set_links(Time::ZERO, &first.links);
        stage.join_and_leave(Time::ZERO);
        while stage.sim.next(Time::ZERO + plan.settle).is_some() {
            job.progress.reach(Time::ZERO)?;
        }
        for (id, node) in stage.nodes().zip(&plan.nodes) {
            let Some(planned) = node.battery else { continue };
            stage.sim.set_battery(id, planned.level);
            stage.settling[id.index()] =
                stage.sim.battery(id).map_or(Joules(0.0), |b| b.consumed());
        }
        // The airtime of settling does not count.
        stage.sim.take_tally();
        stage.play(Time::ZERO, &Step { links: Vec::new(), ..first });
        Ok(stage)
    }

    fn nodes(&self) -> impl Iterator<Item = NodeId> + use<A> {
        NodeId::all(self.job.plan.nodes.len())
    }

    /// Carries out a step of the world.
    fn play(&mut self, now: Time, step: &Step) {
        if let Some(tally) = self.sim.take_tally() {
            self.recorder.channel(now, &tally);
        }
        self.set_links(now, &step.links);
        for &(node, event) in &step.nodes {
            match event {
                // A node that is off from the start has not crashed.
                NodeEvent::Kill if now == Time::ZERO => self.sim.stop(node),
                NodeEvent::Kill => self.sim.kill(node),
                NodeEvent::Restart => self.sim.restart(node),
                NodeEvent::Battery(level) => self.sim.set_battery(node, level),
            }
            self.recorder.power(now, node, self.sim.is_running(node));
            self.read_battery(now, node);
        }
        for node in self.nodes() {
            let motion = self.world.motion(node);
            self.recorder.position(now, node, motion.position);
            if self.job.plan.tell_positions {
                self.sim.set_motion(node, motion);
            }
        }
        if now >= self.next_reading.min(self.end) {
            self.next_reading = self.next_reading + READING;
            self.nodes().for_each(|node| self.read_battery(now, node));
        }
    }

    fn set_links(&mut self, now: Time, changes: &[LinkChange]) {
        self.recorder.links(now, changes);
        for &(link, impairment) in changes {
            let rated =
                |own: Impairment| Impairment { rate: own.rate.or(self.default_rate), ..own };
            self.sim.set_link((link, impairment.map(rated)));
        }
        self.world.sensing_changes().iter().for_each(|&change| self.sim.set_sensing(change));
        self.sim.set_positions(self.world.radio_positions());
        for route in self.oracle.iter_mut().flat_map(|oracle| oracle.apply(changes)) {
            self.sim.route(route);
        }
    }

    /// Tells each node whose groups have changed by `now`.
    fn join_and_leave(&mut self, now: Time) {
        while let Some(&(_, node)) = self.turnover.first().filter(|&&(due, _)| due <= now) {
            self.turnover.pop_first();
            let stays = self.job.plan.members.iter().filter(|stay| stay.node == node);
            self.sim.set_groups(
                node,
                stays.filter(|stay| stay.covers(now)).map(|stay| address_in(stay.group.0)),
            );
        }
    }

    /// Records a node's battery, and switches the node off if that is empty.
    fn read_battery(&mut self, now: Time, node: NodeId) {
        let Some(battery) = self.sim.battery(node).filter(|_| now <= self.end) else { return };
        let consumed = Joules(battery.consumed().0 - self.settling[node.index()].0);
        let charge = battery.charge();
        self.recorder.battery(now, node, charge, consumed);
        if charge.is_empty() && self.world.is_alive(node) {
            self.sim.kill(node);
            self.world.mark_dead(node);
            self.recorder.power(now, node, false);
        }
    }

    /// Runs the network and the traffic up to `until`. Traffic that is due just then waits, so
    /// that it meets the world as that moment's step leaves it.
    fn run_until(&mut self, until: Time) -> Result<()> {
        let settle = self.job.plan.settle;
        loop {
            let deadlines = [self.endpoints.deadline(), self.turnover.first().map(|&(due, _)| due)];
            let next = deadlines.into_iter().flatten().fold(until, Time::min);
            let observation = self.sim.next(next + settle);
            let now = Time::ZERO + (self.sim.now() - (Time::ZERO + settle));
            match observation {
                Some(observation) => self.observe(now, observation)?,
                None if now < until => {
                    self.join_and_leave(now);
                    self.endpoints.work(now, &mut self.recorder)?;
                }
                None => return Ok(()),
            }
            for (node, packet) in self.endpoints.outbox.drain(..) {
                self.sim.send(node, Packet::new(packet).context("a flow sent no IP packet")?);
            }
        }
    }

    fn observe(&mut self, now: Time, observation: Observation<A>) -> Result<()> {
        (self.watcher)(now, &observation);
        match observation {
            Observation::Frame(frame) => {
                let frame = Frame { from: frame.from, to: frame.to, packet: &frame.to_ip() };
                self.recorder.frame(now, frame);
                self.capture.as_mut().map(|capture| capture.write(now, frame)).transpose()?;
            }
            Observation::Delivered(node, packet) => {
                self.endpoints.receive(now, node, packet.bytes(), &mut self.recorder)?;
            }
            Observation::Drained(node) => self.read_battery(now, node),
            Observation::Event(node, event) => self.recorder.event(now, node, &event),
            Observation::Unreachable(..) => {}
        }
        Ok(())
    }
}
