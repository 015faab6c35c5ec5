//! Plays the world on the daemons, and answers the page between two steps.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::act::{Act, Change, deed};
use super::draft::Draft;
use super::state::State;
use crate::cli;
use crate::lab::experiment::stop::STOP;
use crate::lab::limits;
use crate::lab::net::log::{Log, join, waits_for_cpu};
use crate::lab::net::mesh::Mesh;
use crate::lab::net::traffic::{self, Endpoint};
use crate::lab::node::NodeId;
use crate::lab::record::monitor::{Count, Monitor};
use crate::lab::record::{GRACE, Observer};
use crate::lab::scenario::{Action, Event, Flow, Target, Traffic};
use crate::lab::world::{Step, TICK, World};
use crate::linux::priority::Punctual;
use crate::time::Time;

/// The most flows that a user may start. Each keeps its sockets until the view ends.
const MAX_NEW_FLOWS: usize = 200;

/// What the page asks.
pub enum Question {
    State,
    Scenario,
    /// Its answer is the state after it.
    Act(Act),
}

/// A question, and where its answer goes.
pub struct Request {
    pub question: Question,
    pub reply: oneshot::Sender<Result<String>>,
}

struct Session<'a> {
    mesh: &'a mut dyn Mesh,
    draft: &'a mut Draft,
    world: &'a mut World,
    log: &'a Log<Monitor>,
    endpoints: UnboundedSender<Endpoint>,
    /// By flow.
    stops: Vec<CancellationToken>,
    max_flows: usize,
    /// The scenario's own events that are still to come.
    scripted: VecDeque<Event>,
}

/// Starts the mesh, calls `announce`, and answers `requests` until a signal or the end of the draft.
pub fn run(
    mesh: &mut dyn Mesh,
    draft: &mut Draft,
    requests: Receiver<Request>,
    announce: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let mut world = World::new(&draft.plan);
    let outcome = watch(mesh, draft, &mut world, requests, announce);
    let Count { sent, delivered, .. } = mesh.finish(&world).and(outcome)?;
    let lost = sent - delivered;
    // The terminal may be gone, and the scenario must still be saved.
    cli::print(format!("Of {sent} datagrams, {delivered} were delivered and {lost} lost.")).ok();
    Ok(())
}

fn watch(
    mesh: &mut dyn Mesh,
    draft: &mut Draft,
    world: &mut World,
    requests: Receiver<Request>,
    announce: impl FnOnce() -> Result<()>,
) -> Result<Count> {
    let first = world.advance(Time::ZERO);
    mesh.start(&first.links, world)?;
    let mut monitor = Monitor::new(draft.plan.nodes.len());
    monitor.advance(Time::ZERO, &first.links);
    let (capture, log) = (mesh.capture()?, &Log::start(monitor));
    // Bulk TCP takes all the CPU time that it is given.
    let is_paced = !draft.plan.flows.iter().any(|it| matches!(it.traffic, Traffic::Tcp { .. }));
    let (shared, punctual): (&Log, _) = (log, move || is_paced.then(Punctual::start));
    thread::scope(|scope| {
        // The helpers stop when these senders are dropped, however the session ends.
        let (endpoints, new_endpoints) = unbounded_channel();
        let (listening_goes_on, listening_ends) = mpsc::channel();
        let (watching_goes_on, watching_ends) = mpsc::channel();
        let traffic = scope.spawn(move || {
            let _punctual = punctual();
            traffic::carry(shared, new_endpoints)
        });
        let listener = scope.spawn(move || shared.listen(capture, None, listening_ends));
        scope.spawn(|| waits_for_cpu(watching_ends).for_each(|it| log.observer().lateness(it)));
        let max_flows = limits::FLOWS.min(draft.plan.flows.len() + MAX_NEW_FLOWS);
        let scripted = draft.plan.events.iter().filter(|it| it.at > Time::ZERO).cloned().collect();
        let mut session =
            Session { mesh, draft, world, log, endpoints, stops: Vec::new(), max_flows, scripted };
        session.mesh.step(Time::ZERO, &Step { links: Vec::new(), ..first }, session.world, log)?;
        session.start_new_flows()?;
        announce()?;
        session.play(&requests, || traffic.is_finished() || listener.is_finished())?;
        drop(requests);
        let total = session.drain();
        drop((session, listening_goes_on, watching_goes_on));
        join(traffic).and(join(listener)).map(|()| total)
    })
}

impl Session<'_> {
    fn play(&mut self, requests: &Receiver<Request>, has_failed: impl Fn() -> bool) -> Result<()> {
        let goes_on = || !STOP.load(Ordering::Relaxed) && !has_failed();
        while let Some(due) = self.world.next_step().filter(|_| goes_on()) {
            // A host that cannot keep up still answers one request for each step.
            if let Ok(Request { question, reply }) =
                requests.recv_timeout(due - self.log.clock.now())
            {
                reply.send(self.answer(question)?).ok();
            }
            if self.world.next_step().is_some_and(|due| due <= self.log.clock.now()) {
                self.step()?;
            }
        }
        Ok(())
    }

    fn step(&mut self) -> Result<()> {
        let now = self.log.clock.now();
        let step = self.world.advance(now);
        self.draft.now = now;
        self.log.observer().advance(now, &step.links);
        for Event { at, action } in
            self.scripted.drain(..self.scripted.partition_point(|it| it.at <= now))
        {
            self.log.observer().note(at, format!("The scenario {}.", deed(&action)), false);
        }
        self.mesh.step(now, &step, self.world, self.log)
    }

    /// The inner error is for the user. The outer one ends the session.
    fn answer(&mut self, question: Question) -> Result<Result<String>> {
        match question {
            Question::Scenario => return Ok(self.draft.to_toml()),
            Question::State => {}
            Question::Act(act) => match self.carry_out(act) {
                Ok(()) => self.step()?,
                Err(refusal) => return Ok(Err(refusal)),
            },
        }
        let Draft { plan, now, .. } = &*self.draft;
        let state = State::of(*now, plan, self.world, &self.log.observer());
        Ok(Ok(serde_json::to_string(&state)?))
    }

    fn carry_out(&mut self, act: Act) -> Result<()> {
        // Whole milliseconds keep a saved scenario readable.
        let now =
            Time::ZERO + Duration::from_millis(self.log.clock.now().elapsed().as_millis() as u64);
        let done = match act.check(self.draft.plan.nodes.len(), self.world)? {
            Change::Move(node, [x, y]) => {
                let from @ [.., z] = self.world.motion(node).position;
                self.draft.add_move(now, node, from, [x, y, z]);
                self.world.place(node, [x, y, z]);
                // A drag is many moves, so they go unlisted.
                return Ok(());
            }
            Change::Event(action) => {
                let done = deed(&action);
                self.schedule(Event { at: now, action })?;
                done
            }
            Change::StartFlow([from, to], traffic) => {
                self.start_flow(now, [from, to], traffic)?;
                format!("started a flow from node {from} to node {to}")
            }
            Change::StopFlow(index) => {
                let flow = self.draft.plan.flows.get_mut(index);
                let flow = flow.filter(|flow| (flow.start..flow.stop).contains(&now));
                let flow = flow.context("That flow is not running.")?;
                flow.stop = now;
                self.stops[index].cancel();
                format!("stopped a flow from node {}", flow.from)
            }
        };
        self.log.observer().note(now, format!("You {done}."), true);
        Ok(())
    }

    fn schedule(&mut self, event: Event) -> Result<()> {
        if let Action::Restart(nodes) = &event.action {
            let level = |node: &NodeId| self.log.observer().levels()[node.index()];
            let is_empty = nodes.0.iter().filter_map(level).any(|level| level.value() == 0.0);
            ensure!(!is_empty, "Its battery is empty; charge it first.");
        }
        self.draft.add_event(event.clone());
        self.world.schedule(event);
        Ok(())
    }

    fn start_flow(&mut self, start: Time, [from, to]: [NodeId; 2], traffic: Traffic) -> Result<()> {
        let plan = &mut self.draft.plan;
        ensure!(
            plan.flows.len() < self.max_flows,
            "A view holds at most {} flows.",
            self.max_flows
        );
        let stop = Time::ZERO + plan.duration;
        plan.flows.push(Flow { from, to: Target::Node(to), start, stop, traffic });
        self.start_new_flows().inspect_err(|_| self.draft.plan.flows.truncate(self.stops.len()))
    }

    /// Starts the flows that the draft has gained.
    fn start_new_flows(&mut self) -> Result<()> {
        let plan = &self.draft.plan;
        let bind = |index| Endpoint::bind(plan, index, |node| self.mesh.namespace(node));
        let new: Vec<_> = (self.stops.len()..plan.flows.len()).map(bind).collect::<Result<_>>()?;
        self.log.observer().add_flows(plan);
        for endpoint in new {
            self.stops.push(endpoint.stop.clone());
            self.endpoints.send(endpoint).ok();
        }
        Ok(())
    }

    /// Stops the flows, and gives the last datagrams time to arrive.
    fn drain(&self) -> Count {
        self.stops.iter().for_each(CancellationToken::cancel);
        let deadline = self.log.clock.now() + GRACE;
        loop {
            thread::sleep(TICK);
            let total: Count = self.log.observer().counts().iter().copied().sum();
            if total.sent == total.delivered + total.lost || self.log.clock.now() >= deadline {
                return total;
            }
        }
    }
}
