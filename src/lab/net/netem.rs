//! Delay, jitter and rate by the kernel's netem.
//!
//! The port of a node that hears a slow link gets an HTB root. HTB only sorts: it has one class
//! for each slow sender, with a netem below it. The filter names the class in the frame's
//! priority, and frames that name none pass straight through.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;

use super::{Namespace, port};
use crate::lab::lane::QUEUE_FRAMES;
use crate::lab::link::{Impairment, Link, LinkChange};
use crate::lab::node::NodeId;

/// The filter's map from a port to its class.
const CLASSES: &str = "bridge medium classes";

/// The queues that have been set up. One stays when its link goes, to serve its return.
#[derive(Debug)]
pub struct Netem {
    namespace: Namespace,
    roots: BTreeSet<NodeId>,
    /// The nodes whose class the filter knows.
    senders: BTreeSet<NodeId>,
    /// Each queue's netem options.
    queues: BTreeMap<Link, String>,
}

/// The HTB class for frames from `sender`.
fn class(sender: NodeId) -> String {
    format!("1:{:x}", sender.number())
}

impl Netem {
    /// Tries the queues in a namespace made for the purpose, which also loads their modules.
    pub fn is_available() -> Result<bool> {
        let trial = "qdisc add dev lo root handle 1: htb\n\
                     class add dev lo parent 1: classid 1:1 htb rate 1mbit\n\
                     qdisc add dev lo parent 1:1 netem delay 1ms\n";
        Ok(Namespace::new()?.tc(trial).is_ok())
    }

    /// No queues yet, on the bridge in `namespace`.
    pub fn new(namespace: Namespace) -> Netem {
        let (roots, senders, queues) = Default::default();
        Netem { namespace, roots, senders, queues }
    }

    /// Sets up or adjusts the queue of each link that has an impairment.
    pub fn apply(&mut self, changes: &[LinkChange]) -> Result<()> {
        let slow = changes.iter().filter(|(_, state)| state.is_some());
        let classes: String = (slow.map(|(link, _)| link.from))
            .filter(|&sender| self.senders.insert(sender))
            .map(|node| (port::index(node), class(node)))
            .map(|(port, class)| format!("add element {CLASSES} {{ {port} : {class} }}\n"))
            .collect();
        if !classes.is_empty() {
            let map = format!("add map {CLASSES} {{ type iface_index : classid; }}\n");
            self.namespace.nft(&(map + &classes))?;
        }
        let script: String = (changes.iter())
            .filter_map(|(link, state)| Some(self.commands(*link, state.as_ref()?)))
            .collect();
        if script.is_empty() { Ok(()) } else { self.namespace.tc(&script).map(drop) }
    }

    fn commands(&mut self, link: Link, impairment: &Impairment) -> String {
        let (port, class, options) = (port::name(link.to), class(link.from), options(impairment));
        let mut script = String::new();
        if self.roots.insert(link.to) {
            // HTB cannot replace itself, and an earlier process may have left one here.
            script += &format!(
                "qdisc replace dev {port} root handle 2: pfifo\n\
                 qdisc replace dev {port} root handle 1: htb\n"
            );
        }
        let before = self.queues.insert(link, options.clone());
        if before.is_none() {
            script += &format!(
                "class add dev {port} parent 1: classid {class} htb \
                 rate 30gbit burst 1mb cburst 1mb quantum 1514\n"
            );
        }
        if before.as_ref() != Some(&options) {
            let handle = 0x1000 + link.from.number();
            script += &format!(
                "qdisc replace dev {port} parent {class} handle {handle:x}: netem {options}\n"
            );
        }
        script
    }
}

/// Names every option, because netem keeps the old value of one that a change leaves out.
fn options(impairment: &Impairment) -> String {
    let Impairment { delay, jitter, rate, .. } = *impairment;
    // netem's limit also counts the frames that are only waiting out their delay.
    let limit = rate.map_or(100_000, |rate| QUEUE_FRAMES + frames_within(delay + jitter, rate));
    let (delay, jitter, rate) = (delay.as_micros(), jitter.as_micros(), rate.unwrap_or(0));
    // The overhead of -14 bytes leaves the Ethernet header out of the rate.
    format!("limit {limit} delay {delay}us {jitter}us rate {rate}bit -14")
}

fn frames_within(span: Duration, rate: u64) -> usize {
    (span.as_secs_f64() * rate as f64 / (1500.0 * 8.0)).ceil() as usize
}
