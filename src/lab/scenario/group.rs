//! Who listens to which multicast group, and when: `[[join]]`.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use super::fault::{Checked, Fault, each, exist, require, within};
use super::file::File;
use super::imports::Imports;
use super::{Flow, Plan, Target};
use crate::lab::limits;
use crate::lab::node::NodeId;
use crate::lab::notation::{Nodes, Seconds, Uniform};
use crate::lab::seed::{Purpose, stream};
use crate::time::Time;

/// A multicast group that a router may forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Group(pub Ipv4Addr);

impl TryFrom<String> for Group {
    type Error = String;

    fn try_from(text: String) -> Result<Group, String> {
        let cause = match text.trim().parse::<Ipv4Addr>() {
            Ok(address) if matches!(address.octets(), [224, 0, 0, _]) => "never leaves its link",
            Ok(address) if address.is_multicast() => return Ok(Group(address)),
            _ => "is no multicast address",
        };
        Err(format!("`{text}` {cause}; give a group such as \"239.1.1.1\""))
    }
}

/// One node's stay in one group. Two stays of a node in a group never touch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Membership {
    /// The group.
    pub group: Group,
    /// The member.
    pub node: NodeId,
    /// When it joins. At 0 it has already joined while the daemons settled.
    pub at: Time,
    /// When it leaves, if it does.
    pub until: Option<Time>,
}

impl Membership {
    /// Whether the node is a member at `time`.
    pub fn covers(&self, time: Time) -> bool {
        self.at <= time && self.until.is_none_or(|until| time < until)
    }
}

impl Plan {
    /// The nodes that ever listen to a multicast flow, but for its source, each with its stays.
    pub fn receivers(&self, flow: &Flow) -> BTreeMap<NodeId, Vec<Membership>> {
        let mut receivers = BTreeMap::<_, Vec<_>>::new();
        for stay in self.members.iter().filter(|stay| listens(stay, flow)) {
            receivers.entry(stay.node).or_default().push(*stay);
        }
        receivers
    }
}

fn listens(stay: &Membership, flow: &Flow) -> bool {
    flow.to == Target::Group(stay.group) && stay.node != flow.from
}

/// A `[[join]]`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct JoinTable {
    group: Group,
    nodes: Option<Nodes>,
    count: Option<usize>,
    #[serde(default)]
    at: Uniform<Seconds>,
    until: Option<Seconds>,
}

/// Every stay that begins before the end, by group, node and time.
pub(super) fn resolve(
    file: &File,
    flows: &[Flow],
    count: usize,
    end: Seconds,
    seed: u64,
    imports: &mut Imports,
) -> Checked<Vec<Membership>> {
    let mut stays = Vec::new();
    each("join", &file.join, |index, table| {
        table.resolve(flows, count, stream(seed, Purpose::Members, index), &mut stays)
    })?;
    let all = stays.len();
    stays.retain(|stay| stay.at < end.time());
    if let late @ 1.. = all - stays.len() {
        let end = f64::from(end);
        imports
            .warn(format!("{late} of {all} joins come after the end, {end} s, and are left out"));
    }
    stays.iter_mut().for_each(|stay| stay.until = stay.until.filter(|&until| until < end.time()));
    unite(&mut stays);

    let mut receivers = 0;
    for flow in flows {
        let Target::Group(Group(address)) = flow.to else { continue };
        match stays.iter().filter(|stay| listens(stay, flow)).count() {
            0 => imports.warn(format!("no node listens to {address}; add a [[join]] for it")),
            some => receivers += some,
        }
    }
    let limit = limits::FLOWS;
    require!(receivers <= limit, "join", "flows times members pass {limit}, the limit; use fewer");
    Ok(stays)
}

/// Sorts the stays, and makes one of those that overlap.
fn unite(stays: &mut Vec<Membership>) {
    stays.sort();
    stays.dedup_by(|next, kept| {
        let touches = (next.group, next.node) == (kept.group, kept.node)
            && kept.until.is_none_or(|until| next.at <= until);
        if touches {
            kept.until = kept.until.zip(next.until).map(|(a, b)| a.max(b));
        }
        touches
    });
}

impl JoinTable {
    pub fn last_time(&self) -> Seconds {
        self.until.unwrap_or(self.at.high)
    }

    fn resolve(
        &self,
        flows: &[Flow],
        count: usize,
        mut rng: Pcg64Mcg,
        stays: &mut Vec<Membership>,
    ) -> Checked<()> {
        let ordered = self.until.is_none_or(|until| until > self.at.high);
        require!(ordered, "until", "the nodes leave before they join; give a time after `at`");
        let nodes = match (&self.nodes, self.count) {
            (Some(Nodes(nodes)), None) => nodes.clone(),
            (None, Some(wanted)) => {
                let mut free = self.outsiders(flows, count, stays);
                free.shuffle(&mut rng);
                free.truncate(within("count", wanted, 0..=free.len(), "")?);
                free
            }
            _ => return Err(Fault::new("", "who joins is unclear; give `nodes` or `count`")),
        };
        exist("nodes", nodes.iter().copied(), count)?;
        stays.extend(nodes.into_iter().map(|node| Membership {
            group: self.group,
            node,
            at: Time::from_secs_f64(self.at.draw(&mut rng)),
            until: self.until.map(Seconds::time),
        }));
        let limit = limits::FLOWS;
        require!(stays.len() <= limit, "", "more joins than the limit of {limit}; use fewer");
        Ok(())
    }

    /// The nodes that neither send to the group nor have joined it in an earlier table.
    fn outsiders(&self, flows: &[Flow], count: usize, stays: &[Membership]) -> Vec<NodeId> {
        let sources = flows.iter().filter(|flow| flow.to == Target::Group(self.group));
        let members = stays.iter().filter(|stay| stay.group == self.group);
        let mut is_taken = vec![false; count];
        for node in sources.map(|flow| flow.from).chain(members.map(|stay| stay.node)) {
            is_taken[node.index()] = true;
        }
        NodeId::all(count).filter(|node| !is_taken[node.index()]).collect()
    }
}

impl From<&Membership> for JoinTable {
    fn from(stay: &Membership) -> JoinTable {
        JoinTable {
            group: stay.group,
            nodes: Some(Nodes(vec![stay.node])),
            count: None,
            at: Uniform::fixed(stay.at.into()),
            until: stay.until.map(Seconds::from),
        }
    }
}
