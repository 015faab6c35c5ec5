//! `manetctl doctor`: checks a host for anything that keeps a mesh from working. It only reads.
//!
//! Start at [`examine`]. `subject` decides what is checked, and each other file checks one part of
//! the host and returns [`Finding`]s.

mod finding;
pub(super) mod firewall;
mod interfaces;
mod kernel;
mod routing;
mod subject;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::Result;
pub use finding::{Finding, Severity};
use ipnet::IpNet;
use serde::Serialize;
pub(super) use subject::Args;
use subject::{Given, Subject};

use super::control::Status;
use crate::ip::Family;

/// All that was found. This is also the JSON of `manetctl doctor`.
#[derive(Serialize)]
pub(super) struct Diagnosis {
    /// Whether no finding is a fault.
    pub healthy: bool,
    /// Whether a daemon runs.
    pub daemon: bool,
    /// The interfaces and the prefix for which the host was checked.
    pub interfaces: Vec<String>,
    pub prefix: IpNet,
    /// The second prefix, if it was checked for both families.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix6: Option<IpNet>,
    pub findings: Vec<Finding>,
}

/// Checks the host. `daemon` is the answer of the daemon, if one listens.
pub(super) fn examine(
    arguments: Args,
    daemon: Option<Result<Status<IpAddr>>>,
) -> Result<Diagnosis> {
    let status = daemon.as_ref().and_then(|answer| answer.as_ref().ok());
    let (mut given, mut findings) = (Given::new(arguments, status)?, Vec::new());
    given.prefixes.sort();
    for &prefix in &given.prefixes {
        findings.extend(match prefix {
            IpNet::V4(prefix) => {
                check(&Subject::<Ipv4Addr>::new(&given, prefix)?, daemon.is_some())
            }
            IpNet::V6(prefix) => {
                check(&Subject::<Ipv6Addr>::new(&given, prefix)?, daemon.is_some())
            }
        });
    }
    let known = match &daemon {
        Some(Ok(status)) => status.faults.clone(),
        Some(Err(error)) if findings.is_empty() => {
            vec![Finding::of_error("daemon", &format!("{error:#}"))]
        }
        _ => Vec::new(),
    };
    let mut distinct: Vec<Finding> = Vec::new();
    for finding in findings.into_iter().chain(known) {
        if distinct.iter().all(|it| (&it.check, &it.cure) != (&finding.check, &finding.cure)) {
            distinct.push(finding);
        }
    }
    distinct.sort_by_key(|finding| finding.severity);
    Ok(Diagnosis {
        healthy: distinct.iter().all(|finding| finding.severity != Severity::Fault),
        daemon: daemon.is_some(),
        interfaces: given.names,
        prefix: given.prefixes[0],
        prefix6: given.prefixes.get(1).copied(),
        findings: distinct,
    })
}

fn check(subject: &Subject<impl Family>, has_daemon: bool) -> Vec<Finding> {
    let mut findings = kernel::check(subject, has_daemon);
    findings.extend(interfaces::check(subject));
    findings.extend(routing::check(subject));
    findings.extend(firewall::check(subject));
    findings
}
