//! The answers to the requests on the control socket. This file answers for the daemon as a whole,
//! and gathers what `node` answers for each family.

mod node;

use anyhow::{Result, anyhow, bail};
use serde_json::{Value, to_value};

use super::control::handle::ControlHandle;
use super::control::{Families, Finding, Query, Request, Status};
use super::parts;
use super::stacks::{Stacks, each};
use crate::ip::{Address, Version};
use crate::time::Time;

/// A request for which the mesh is asked, with the answers of the families so far.
pub(super) struct Lookup {
    request: Request,
    families: Families,
    answers: [Option<Result<Value>>; 2],
}

impl Lookup {
    pub fn new(query: Query, control: &ControlHandle) -> Lookup {
        let families = query.families.unwrap_or(control.default_family().into());
        Lookup { request: query.request, families, answers: [None, None] }
    }
}

impl Stacks {
    /// The answer to a request that need not wait. The log has dropped so many lines.
    pub fn answer(
        &mut self,
        now: Time,
        query: &Query,
        (control, dropped_lines): (&ControlHandle, u64),
    ) -> Result<Value> {
        let families = match query.request {
            Request::Routes | Request::Neighbors | Request::Groups | Request::Gateways => {
                query.families.unwrap_or(control.default_family().into())
            }
            _ => query.families.unwrap_or(Families::All),
        };
        self.check_routing(families)?;
        Ok(match query.request {
            Request::Status => return self.status(now, families, dropped_lines),
            Request::Battery => to_value(self.station.battery()?),
            Request::SetBattery { percent } => to_value(self.station.set_battery(now, percent)?),
            Request::Position => to_value(self.station.motion),
            Request::ClearPosition => {
                each!(node of self => node.host.router.clear_motion());
                self.station.motion = None;
                to_value(())
            }
            Request::SetPosition(motion) => {
                if let Some(range) = motion.range.filter(|&range| range <= 0.0) {
                    bail!("the range is {range}; give metres above 0");
                }
                each!(node of self => node.host.router.set_motion(now, motion));
                to_value(self.station.motion.insert(motion))
            }
            _ => {
                let mut answers = Vec::new();
                each!(node of self => if families.include(Version::of(node.host.router.identity().address)) {
                    answers.push(node.answer(now, query, &self.station));
                });
                let mut answer = merge(answers)?;
                if let Request::Stats = query.request {
                    answer = to_value(control.add_counters(serde_json::from_value(answer)?))?;
                }
                Ok(answer)
            }
        }?)
    }

    /// The answer to a lookup, once each of its families has one.
    pub fn look_up(&mut self, now: Time, lookup: &mut Lookup) -> Option<Result<Value>> {
        if let Err(error) = self.check_routing(lookup.families) {
            return Some(Err(error));
        }
        let mut is_pending = false;
        each!(node of self => {
            let version = Version::of(node.host.router.identity().address);
            let answer = &mut lookup.answers[version as usize];
            if lookup.families.include(version) && answer.is_none() {
                *answer = node.look_up(now, &lookup.request);
                is_pending |= answer.is_none();
            }
        });
        let is_found = matches!(lookup.answers[0], Some(Ok(Value::Object(_))));
        (!is_pending || is_found)
            .then(|| merge(std::mem::take(&mut lookup.answers).into_iter().flatten()))
    }

    fn check_routing(&self, families: Families) -> Result<()> {
        let is_routing =
            [(Version::V4, self.ipv4.node.is_some()), (Version::V6, self.ipv6.node.is_some())];
        if is_routing.iter().any(|&(version, runs)| runs && families.include(version)) {
            return Ok(());
        }
        let reasons = Vec::from_iter(self.waiting_reasons().map(String::as_str)).join(". ");
        Err(match reasons.is_empty() {
            true => anyhow!(
                "the daemon does not route this version of IP; give it a --prefix of that version"
            ),
            false => anyhow!("the daemon is not routing: {reasons}"),
        })
    }

    fn waiting_reasons(&self) -> impl Iterator<Item = &String> {
        self.ipv4.waiting_reasons.iter().chain(&self.ipv6.waiting_reasons)
    }

    /// That of IPv4 holds that of IPv6, and lists the faults of both.
    fn status(&self, now: Time, families: Families, dropped_lines: u64) -> Result<Value> {
        let ipv4 = self.ipv4.node.as_ref().filter(|_| families.include(Version::V4));
        let ipv6 = self.ipv6.node.as_ref();
        let ipv6 = if parts::IPV6 {
            ipv6.map(|it| it.status(now, &self.station)).transpose()?
        } else {
            None
        };
        match (ipv4.map(|it| it.status(now, &self.station)).transpose()?, ipv6) {
            (Some(mut status), mut ipv6) => {
                status.faults.extend(ipv6.iter_mut().flat_map(|it| std::mem::take(&mut it.faults)));
                self.completed(Status { ipv6: ipv6.map(Box::new), ..status }, dropped_lines)
            }
            (None, Some(status)) => self.completed(status, dropped_lines),
            (None, None) => bail!("the daemon is not routing"),
        }
    }

    fn completed(&self, mut status: Status<impl Address>, dropped_lines: u64) -> Result<Value> {
        status.log_lines_dropped = dropped_lines;
        status.faults.extend(self.waiting_reasons().map(|it| Finding::of_error("interface", it)));
        Ok(to_value(status)?)
    }
}

/// Lists are joined and counters are added. Of any other answers the first counts.
fn merge(answers: impl IntoIterator<Item = Result<Value>>) -> Result<Value> {
    fn add(sum: &mut Value, more: Value, is_count: bool) {
        match (sum, more) {
            (sum @ Value::Null, more) => *sum = more,
            (Value::Array(all), Value::Array(more)) => all.extend(more),
            (Value::Object(all), Value::Object(more)) if is_count => {
                more.into_iter()
                    .for_each(|(key, more)| add(all.entry(key).or_insert(Value::Null), more, true));
            }
            (sum, more) => {
                _ = sum.as_u64().zip(more.as_u64()).inspect(|(a, b)| *sum = (a + b).into())
            }
        }
    }
    answers.into_iter().try_fold(Value::Null, |mut sum, answer| {
        let is_count = sum.get("discoveries").is_some();
        add(&mut sum, answer?, is_count);
        Ok(sum)
    })
}
