//! Runs a plan on real daemons, in real time.
//!
//! Start at [`Namespaces`]. Three threads feed one [`Recorder`]: the caller's plays the world on
//! the [`Stage`], one carries the [`traffic`], and one [listens](Log::listen). They run ahead of
//! the daemons, as the world does not wait for a CPU. A fourth does not, and so can
//! [tell](waits_for_cpu) when the daemons starve.

mod air;
mod fleet;
mod meter;
mod stage;

use std::sync::{Once, mpsc};
use std::thread;
use std::time::Instant;

use anyhow::{Result, anyhow, ensure};

pub(crate) use self::stage::{Stage, own_radios};

use self::air::StartCarrier;
use super::log::{Log, join, waits_for_cpu};
use super::mesh::Mesh;
use super::traffic::{self, Endpoint};
use super::{Namespace, Shaping, Wiring, find_program};
use crate::ip::Version;
use crate::lab::experiment::{Job, Runner};
use crate::lab::node::NodeId;
use crate::lab::record::{self, GRACE, Measurements, Recorder};
use crate::lab::scenario::{Contender, Plan, Traffic};
use crate::lab::world::{Step, World};
use crate::linux::priority::Punctual;
use crate::linux::privileges::may_make_namespaces;
use crate::time::Time;

/// The runner for real daemons. Each run has namespaces of its own, which vanish with it.
pub struct Namespaces;

impl Runner for Namespaces {
    fn check(&self, plan: &Plan, protocol: &str) -> Result<()> {
        Wiring { nodes: plan.nodes.len(), ..Wiring::default() }.check()?;
        match plan.program(protocol)? {
            Some(Contender::Manetd(_)) => drop(find_program("manetd")?),
            Some(Contender::Daemon(daemon)) => {
                ensure!(
                    plan.family == Version::V4,
                    "the lab runs {protocol} only over IPv4; leave it or the key family out"
                );
                find_program(&daemon.arguments(NodeId::from_index(0), "", "".as_ref())[0])?;
            }
            None => {}
        }
        // A study that is only submitted needs no namespace on this host.
        if !may_make_namespaces() {
            return Ok(());
        }
        Namespace::new().map(drop).map_err(|error| anyhow!("{error}, or add --virtual"))
    }

    fn run(&self, job: &Job) -> Result<Measurements> {
        Namespaces::run_on(job, &own_radios)
    }
}

impl Namespaces {
    /// Runs a job. If its plan has a channel, `start_carrier` provides that.
    #[doc(hidden)]
    pub fn run_on(job: &Job, start_carrier: StartCarrier) -> Result<Measurements> {
        let (stopwatch, plan) = (Instant::now(), job.plan);
        let mut stage = Stage::new(job, start_carrier)?;
        let mut world = World::new(plan);
        let first = world.advance(Time::ZERO);
        stage.launch(&first.links, &world)?;
        let mut recorder = Recorder::new(plan, job.replay);
        recorder.started_in(stopwatch.elapsed());
        if matches!(plan.program(job.protocol)?, Some(Contender::Manetd(_))) {
            recorder.watch_routers();
        }
        recorder.links(Time::ZERO, &first.links);

        let (traffic_goes_on, endpoints) = tokio::sync::mpsc::unbounded_channel();
        for index in 0..plan.flows.len() {
            traffic_goes_on.send(Endpoint::bind(plan, index, |node| stage.namespace(node))?).ok();
        }
        let pcap = job.pcap.as_deref().map(record::Capture::create).transpose()?;
        stage.settle()?;
        let capture = stage.capture()?;
        let log = Log::start(recorder);
        thread::scope(|scope| {
            // The helpers stop when these senders are dropped, however the run ends.
            let traffic_goes_on = traffic_goes_on;
            let (listening_goes_on, listening_ends) = mpsc::channel();
            let (watching_goes_on, watching_ends) = mpsc::channel();
            // Bulk TCP takes all the CPU time that it is given.
            let is_paced = !plan.flows.iter().any(|it| matches!(it.traffic, Traffic::Tcp { .. }));
            let (shared, punctual): (&Log, _) = (&log, move || is_paced.then(Punctual::start));
            let traffic = scope.spawn(move || {
                let _punctual = punctual();
                traffic::carry(shared, endpoints)
            });
            let listener = scope.spawn(move || {
                let _punctual = punctual();
                shared.listen(capture, pcap, listening_ends)
            });
            scope.spawn(move || {
                let longest = waits_for_cpu(watching_ends).max().unwrap_or_default();
                shared.observer().lateness(longest);
            });
            let _punctual = punctual();
            play(job, &mut stage, world, first, &log)?;
            stage.idle(GRACE)?;
            drop((traffic_goes_on, listening_goes_on, watching_goes_on));
            join(traffic).and(join(listener))
        })?;
        if let Some(shaping @ Shaping::DelayLine) = stage.air.network.medium.shaping() {
            static SAID: Once = Once::new();
            SAID.call_once(|| eprintln!("note: {shaping}"));
        }
        Ok(log.into_observer().finish())
    }
}

/// Plays every step after the links of the `first`, which were up while the daemons settled.
fn play(
    job: &Job,
    Stage { air, fleet, .. }: &mut Stage,
    mut world: World,
    first: Step,
    log: &Log<Recorder>,
) -> Result<()> {
    let (clock, end) = (log.clock, Time::ZERO + job.plan.duration);
    fleet.step(Time::ZERO, &first.nodes, &mut world, air, log)?;
    while let Some(due) = world.next_step() {
        clock.sleep_until(due);
        let now = clock.now().min(end);
        let step = world.advance(now);
        air.apply(&step.links, &world)?;
        let applied = clock.now();
        log.observer().links(applied, &step.links);
        log.observer().lateness((applied - due).max(air.take_lag()));
        fleet.step(now, &step.nodes, &mut world, air, log)?;
        job.progress.reach(now)?;
    }
    Ok(())
}
