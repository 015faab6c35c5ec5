//! Impairment rules: `[radio]` and `[[impair]]`.

use serde::{Deserialize, Serialize};

use super::fault::{Checked, each, exist, require, within};
use super::file::File;
use crate::lab::link::Link;
use crate::lab::notation::{BitRate, Links, Nodes, Seconds};
use crate::time::{Span, Time};

/// Sets parts of the [`Impairment`](crate::lab::link::Impairment) of some links for some time.
/// What it leaves out stays as earlier rules made it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rule {
    /// Only these links.
    pub links: Option<Links>,
    /// Only links from these nodes.
    pub from: Option<Nodes>,
    /// Only links to these nodes.
    pub to: Option<Nodes>,
    /// Only from this time.
    pub at: Option<Seconds>,
    /// Only before this time.
    pub until: Option<Seconds>,
    /// The mean time that a frame takes.
    pub delay: Option<Span>,
    /// The spread either side of the delay.
    pub jitter: Option<Span>,
    /// The chance that a frame is lost, at any distance.
    pub loss: Option<f64>,
    /// The further chance of loss at the very edge of the sender's range.
    pub edge_loss: Option<f64>,
    /// The share of the range from which `edge_loss` grows, in a straight line from 0.
    pub edge_start: Option<f64>,
    /// What the link carries.
    pub rate: Option<BitRate>,
    /// Unicast IP packets of more bytes than this are lost.
    pub largest_unicast: Option<u16>,
}

impl Rule {
    /// Whether it holds for `link` at `now`.
    pub fn applies(&self, link: Link, now: Time) -> bool {
        self.links.as_ref().is_none_or(|links| links.0.contains(&link))
            && self.from.as_ref().is_none_or(|nodes| nodes.0.contains(&link.from))
            && self.to.as_ref().is_none_or(|nodes| nodes.0.contains(&link.to))
            && self.at.is_none_or(|at| at.time() <= now)
            && self.until.is_none_or(|until| now < until.time())
    }

    /// `longest_delay` is the longest of all the rules.
    fn check(&self, count: usize, longest_delay: Span) -> Checked<()> {
        exist("links", self.links.iter().flat_map(Links::ends), count)?;
        for (key, nodes) in [("from", &self.from), ("to", &self.to)] {
            exist(key, nodes.iter().flat_map(|nodes| nodes.0.iter().copied()), count)?;
        }
        let ordered = self.until.is_none_or(|until| until > self.at.unwrap_or_default());
        require!(ordered, "until", "the rule ends before it begins; give a time after `at`");
        within("loss", self.loss.unwrap_or(0.0), 0.0..=1.0, " (0.1 is 10%)")?;
        within("edge_loss", self.edge_loss.unwrap_or(0.0), 0.0..=1.0, " (0.1 is 10%)")?;
        within("edge_start", self.edge_start.unwrap_or(0.0), 0.0..=0.95, " of the range")?;
        let short = self.delay.unwrap_or_default() <= Span::millis(60_000);
        require!(short, "delay", "this is past the limit; give at most \"60s\"");
        let fits = self.jitter.unwrap_or_default() <= self.delay.unwrap_or(longest_delay);
        require!(fits, "jitter", "frames would arrive before they left; give a `delay` as long");
        Ok(())
    }
}

/// The rules in the order in which they apply: `[radio]`, a topology's `losses`, `[[impair]]`.
pub(super) fn resolve(file: &File, losses: Vec<Rule>, count: usize) -> Checked<Vec<Rule>> {
    let delays = file.radio.iter().chain(&file.impair).filter_map(|rule| rule.delay);
    let longest_delay = delays.max().unwrap_or_default();
    if let Some(radio) = &file.radio {
        radio.check(count, longest_delay).map_err(|fault| fault.under("radio"))?;
    }
    each("impair", &file.impair, |_, rule| rule.check(count, longest_delay))?;
    Ok(file.radio.iter().cloned().chain(losses).chain(file.impair.iter().cloned()).collect())
}
