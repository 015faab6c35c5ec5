//! What a plan's impairment rules add up to on one link.

use std::collections::HashMap;

use crate::lab::link::{Impairment, Link};
use crate::lab::scenario::Rule;
use crate::time::Time;

/// The share of the range at which `edge_loss` sets in, unless a rule says otherwise.
const EDGE_START: f64 = 0.5;

pub(super) struct Impairments {
    rules: Vec<Rule>,
    /// The rules that name each link. A topology can bring one for every link.
    named: HashMap<Link, Vec<usize>>,
    /// The rules that name no links.
    general: Vec<usize>,
}

impl Impairments {
    pub(super) fn new(rules: &[Rule]) -> Impairments {
        let (mut named, mut general) = (HashMap::<_, Vec<_>>::new(), Vec::new());
        for (index, rule) in rules.iter().enumerate() {
            match &rule.links {
                Some(links) => {
                    links.0.iter().for_each(|&l| named.entry(l).or_default().push(index))
                }
                None => general.push(index),
            }
        }
        Impairments { rules: rules.to_vec(), named, general }
    }

    /// Whether loss depends on distance anywhere.
    pub(super) fn fade(&self) -> bool {
        self.rules.iter().any(|rule| rule.edge_loss.is_some())
    }

    /// The impairment of a link that spans `reach` of its sender's range. Key by key, the last
    /// rule that applies wins.
    pub(super) fn of(&self, link: Link, reach: f64, now: Time) -> Impairment {
        let named = self.named.get(&link).into_iter().flatten();
        let mut indices: Vec<_> = named.chain(&self.general).copied().collect();
        indices.sort_unstable();
        let rules = || {
            let rules = indices.iter().rev().map(|&index| &self.rules[index]);
            rules.filter(|rule| rule.applies(link, now))
        };
        let loss = rules().find_map(|rule| rule.loss).unwrap_or(0.0);
        let edge_loss = rules().find_map(|rule| rule.edge_loss).unwrap_or(0.0);
        let edge_start = rules().find_map(|rule| rule.edge_start).unwrap_or(EDGE_START);
        let fading = edge_loss * ((reach - edge_start) / (1.0 - edge_start)).max(0.0);
        let delay = rules().find_map(|rule| rule.delay).unwrap_or_default().0;
        Impairment {
            delay,
            jitter: rules().find_map(|rule| rule.jitter).unwrap_or_default().0.min(delay),
            loss: loss + fading * (1.0 - loss),
            rate: rules().find_map(|rule| rule.rate).map(|rate| rate.0),
            largest_unicast: rules().find_map(|rule| rule.largest_unicast),
        }
    }
}
