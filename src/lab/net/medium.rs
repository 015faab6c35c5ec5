//! The radio medium: which frames reach which nodes, and in what state.

use std::fmt;

use anyhow::Result;

use super::Namespace;
use super::delay::DelayLine;
use super::filter::{Filter, Treatment};
use super::netem::Netem;
use crate::lab::link::{Impairment, Link, LinkChange};

/// A bridge whose [`Filter`] passes a frame only along a link that is up.
///
/// The filter also does the losing. Delay, jitter and rate need a queue: netem where the kernel
/// has it, or else a [`DelayLine`] in this process. Links that need no queue pass through neither.
#[derive(Debug)]
pub struct Medium {
    namespace: Namespace,
    overhearing: bool,
    filter: Filter,
    /// Made when the first link needs it.
    queues: Option<Queues>,
}

#[derive(Debug)]
enum Queues {
    Netem(Netem),
    DelayLine(DelayLine),
}

/// What gives links their delay, jitter and rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shaping {
    /// The kernel's netem.
    Netem,
    /// A thread of this process.
    DelayLine,
}

impl fmt::Display for Shaping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Shaping::Netem => "delay, jitter and rate come from netem",
            Shaping::DelayLine => {
                "this kernel lacks netem, so delay, jitter and rate come from a user-space delay line"
            }
        })
    }
}

impl Medium {
    /// Silences the bridge in `namespace`.
    pub(super) fn new(namespace: Namespace, nodes: usize, overhearing: bool) -> Result<Medium> {
        Filter::install(&namespace, nodes)?;
        Medium::open(namespace, overhearing)
    }

    /// Takes over a medium as it stands.
    pub(super) fn open(namespace: Namespace, overhearing: bool) -> Result<Medium> {
        Ok(Medium { filter: Filter::open(&namespace)?, namespace, overhearing, queues: None })
    }

    /// The namespace that holds the bridge.
    pub fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// What holds frames back, once a link has needed it.
    pub fn shaping(&self) -> Option<Shaping> {
        self.queues.as_ref().map(|queues| match queues {
            Queues::Netem(_) => Shaping::Netem,
            Queues::DelayLine(_) => Shaping::DelayLine,
        })
    }

    /// The links that the bridge itself carries: all but those in the delay line.
    pub fn bridged_links(&self) -> impl Iterator<Item = Link> {
        self.filter.links()
    }

    /// Makes `links` perfect, and silences every other.
    pub fn reset<'a>(&mut self, links: impl IntoIterator<Item = &'a Link>) -> Result<()> {
        self.queues = None;
        let old = self.bridged_links().map(|link| (link, None));
        let new = links.into_iter().map(|&link| (link, Some(Impairment::default())));
        self.apply(&old.chain(new).collect::<Vec<_>>())
    }

    /// Changes links. No node is told. Of several changes to one link, the last counts.
    pub fn apply(&mut self, changes: &[LinkChange]) -> Result<()> {
        let queued: Vec<LinkChange> =
            changes.iter().map(|&(link, state)| (link, state.filter(needs_queue))).collect();
        if self.queues.is_none() && queued.iter().any(|(_, state)| state.is_some()) {
            self.queues = Some(match Netem::is_available()? {
                true => Queues::Netem(Netem::new(self.namespace.clone())),
                false => Queues::DelayLine(DelayLine::start(&self.namespace, self.overhearing)?),
            });
        }
        match &mut self.queues {
            Some(Queues::Netem(netem)) => netem.apply(&queued)?,
            Some(Queues::DelayLine(line)) => line.apply(&queued)?,
            None => {}
        }
        let by_netem = self.shaping() == Some(Shaping::Netem);
        let treat = |impairment: Impairment| {
            let queued = needs_queue(&impairment);
            (by_netem || !queued).then(|| Treatment::new(&impairment, queued))
        };
        self.filter.apply(changes.iter().map(|&(link, state)| (link, state.and_then(treat))))
    }
}

fn needs_queue(impairment: &Impairment) -> bool {
    !impairment.delay.is_zero() || !impairment.jitter.is_zero() || impairment.rate.is_some()
}
