//! The 802.11 channel in real time.
//!
//! A thread hears what the nodes send to the bridge, gives it to a [`Channel`] at the time that the
//! kernel stamped on it, and writes what the channel delivers to the ports. A late wake-up thus
//! delays a delivery, but changes neither who collides nor how much the channel carries.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use anyhow::{Context, Result};

use super::capture::{Frame, LARGEST_FRAME};
use super::carrier::{Carrier, Reading};
use super::clock::Clock;
use super::delay::{NAP, await_frame};
use super::link_reports::LinkReports;
use super::{Namespace, port};
use crate::energy::Usage;
use crate::lab::channel::{Channel, Class, Event, Outgoing, Parameters, SensingChange};
use crate::lab::link::LinkChange;
use crate::lab::mobility::Point;
use crate::lab::node::NodeId;
use crate::lab::record::Lag;
use crate::lab::scenario::Plan;
use crate::linux::frames::{FrameSocket, OFFLOAD_HEADER};
use crate::linux::priority::Punctual;
use crate::time::Time;

/// The most frames that are read before the deliveries get their turn.
const BATCH: usize = 64;

/// What the radios of one network are made from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RadioSetup {
    /// The settings of the channel.
    pub parameters: Parameters,
    /// The control socket of each node's daemon, which takes link-layer reports if they are on.
    pub sockets: Vec<PathBuf>,
    /// Whether hosts get the unicast frames that their radios hear for others.
    pub overhearing: bool,
    /// The number of flows, whose packets count as data.
    pub flows: usize,
    /// The source of the back-offs and of the losses.
    pub seed: u64,
}

impl RadioSetup {
    /// The set-up for nodes with these sockets, which run no plan.
    pub fn new(parameters: Parameters, sockets: Vec<PathBuf>) -> RadioSetup {
        RadioSetup { parameters, sockets, overhearing: false, flows: 0, seed: 1 }
    }

    /// The set-up for a plan that has a channel, given a socket for each of its nodes.
    pub fn of(plan: &Plan, sockets: Vec<PathBuf>) -> Option<RadioSetup> {
        let &Plan { channel, overhearing, seed, .. } = plan;
        Some(RadioSetup {
            parameters: channel?,
            sockets,
            overhearing,
            flows: plan.flows.len(),
            seed,
        })
    }
}

/// The handle on the thread that drives the channel.
#[derive(Debug)]
pub struct Radios {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<Result<()>>>,
}

#[derive(Debug)]
struct Shared {
    socket: FrameSocket,
    clock: Clock,
    stop: AtomicBool,
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    /// A frame is carried with its offload header, so its checksum stays valid.
    channel: Channel<Arc<[u8]>>,
    /// The time up to which every frame that the nodes sent has been given to the channel.
    caught_up: Time,
    usage: Vec<Usage>,
    lag: Lag,
}

impl Radios {
    /// Starts the channel, with no link up, on the bridge in `namespace`.
    pub fn start(namespace: &Namespace, setup: RadioSetup) -> Result<Radios> {
        let nodes = setup.sockets.len();
        let socket = namespace.enter(|| FrameSocket::open(port::BRIDGE_INDEX))?;
        let mut channel = Channel::new(nodes, setup.parameters, setup.seed);
        channel.set_overhearing(setup.overhearing);
        let usage = vec![Usage::default(); nodes];
        let state =
            Mutex::new(State { channel, caught_up: Time::ZERO, usage, lag: Lag::default() });
        let shared = Arc::new(Shared { socket, clock: Clock::start(), stop: false.into(), state });
        let theirs = shared.clone();
        let thread = std::thread::Builder::new().name("channel".into());
        Ok(Radios { shared, thread: Some(thread.spawn(move || theirs.carry(setup))?) })
    }

    /// The state, unless the thread has failed.
    fn state(&mut self) -> Result<MutexGuard<'_, State>> {
        if let Some(thread) = self.thread.take_if(|thread| thread.is_finished()) {
            let outcome = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            outcome.context("the channel failed")?;
        }
        Ok(self.shared.state())
    }
}

impl Carrier for Radios {
    fn set_links(&mut self, changes: &[LinkChange]) -> Result<()> {
        let mut state = self.state()?;
        changes.iter().for_each(|&change| state.channel.set_link(change));
        Ok(())
    }

    fn set_sensing(&mut self, changes: &[SensingChange]) -> Result<()> {
        let mut state = self.state()?;
        changes.iter().for_each(|&change| state.channel.set_sensing(change));
        Ok(())
    }

    fn set_positions(&mut self, positions: &[Point]) -> Result<()> {
        self.state()?.channel.set_positions(positions.iter().copied());
        Ok(())
    }

    fn switch_off(&mut self, node: NodeId) -> Result<()> {
        self.state()?.channel.switch_off(node);
        Ok(())
    }

    fn take_reading(&mut self) -> Result<Reading> {
        let missed_frames = self.shared.socket.dropped()?.into();
        let State { channel, caught_up, usage, lag } = &mut *self.state()?;
        Ok(Reading {
            tally: channel.take_tally(*caught_up),
            usage: usage.iter_mut().map(std::mem::take).collect(),
            lag: std::mem::take(lag),
            missed_frames,
        })
    }
}

impl Drop for Radios {
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn carry(&self, setup: RadioSetup) -> Result<()> {
        let is_reporting = setup.parameters.link_reports;
        let reports =
            is_reporting.then(|| LinkReports::start(setup.sockets.clone())).transpose()?;
        let mut buffer = vec![0; LARGEST_FRAME];
        let _punctual = Punctual::start();
        while !self.stop.load(Ordering::Relaxed) {
            let mut state = self.state();
            let is_behind = self.take_frames(&mut state, &setup, &mut buffer)?;
            while let Some((at, event)) = state.channel.poll_event() {
                match event {
                    Event::Delivered(node, frame) => {
                        state.lag.note(self.clock.now() - at);
                        // A node that cannot take the frame has lost it, as it would from the bridge.
                        self.socket.send(port::index(node), &frame).ok();
                    }
                    Event::Failed(link) => reports.iter().for_each(|reports| reports.tell(link)),
                    Event::Worked(node, usage) => state.usage[node.index()] += usage,
                }
            }
            let due = state.channel.poll_timeout();
            drop(state);
            if !is_behind {
                await_frame(&self.socket, due.map_or(NAP, |due| NAP.min(due - self.clock.now())))?;
            }
        }
        Ok(())
    }

    /// Gives the channel the frames that wait, and then the time. Says whether more may wait.
    fn take_frames(
        &self,
        state: &mut State,
        setup: &RadioSetup,
        buffer: &mut [u8],
    ) -> Result<bool> {
        for _ in 0..BATCH {
            let before = self.clock.now();
            let Some((length, seen)) = self.socket.receive(buffer)? else {
                state.caught_up = before;
                state.channel.handle_timeout(before);
                return Ok(false);
            };
            let frame = Frame::new(seen, &buffer[OFFLOAD_HEADER..length]);
            let Some(frame) = frame.filter(|it| it.from.index() < state.usage.len()) else {
                continue;
            };
            let is_data = frame.as_ip().is_some_and(|packet| packet.is_data(setup.flows));
            let packet = Outgoing {
                from: frame.from,
                to: frame.to,
                bytes: frame.payload().len(),
                class: if is_data { Class::Data } else { Class::Control },
                payload: buffer[..length].into(),
            };
            state.channel.send(self.clock.time_of(seen), packet);
        }
        Ok(true)
    }
}
