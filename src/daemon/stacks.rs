//! The stacks of both families, and what passes between them.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::control::handle::ControlHandle;
use super::parts;
use super::stack::Stack;
use super::station::Station;
use crate::host::DualStack;
use crate::time::Time;

#[derive(Default)]
pub(super) struct Stacks {
    pub ipv4: Stack<Ipv4Addr>,
    pub ipv6: Stack<Ipv6Addr>,
    pub station: Station,
    dual: DualStack,
}

/// Runs the same code for the stack of each family, or for each node that runs.
macro_rules! each {
    ($stack:ident in $stacks:expr => $body:expr) => {{
        let $stack = &mut $stacks.ipv4;
        $body;
        if $crate::daemon::parts::IPV6 {
            let $stack = &mut $stacks.ipv6;
            $body;
        }
    }};
    ($node:ident of $stacks:expr => $body:expr) => {
        $crate::daemon::stacks::each!(stack in $stacks => if let Some($node) = &mut stack.node { $body; })
    };
}
pub(super) use each;

impl Stacks {
    /// When the next turn is due, even if nothing happens.
    pub fn deadline(&self) -> Option<Time> {
        [self.ipv4.deadline(), self.ipv6.deadline(), self.station.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Waits until the kernel has something for the next turn.
    pub async fn readable(&self) {
        tokio::select! {
            () = self.ipv4.readable() => {}
            () = self.ipv6.readable() => {}
        }
    }

    /// Does all that is due in the nodes. IPv4 is read first, because its frames may carry IPv6's
    /// probes, which refer to packets that were logged before them.
    pub fn turn(&mut self, clock: impl Fn() -> Time, control: &ControlHandle) {
        let woke = clock();
        self.station.poll(woke);
        let (is_dual, charge) =
            (self.ipv4.node.is_some() && self.ipv6.node.is_some(), self.station.charge());
        each!(node of self => {
            node.host.share_frames(is_dual);
            node.host.router.record_events(control.has_monitors());
            node.host.router.set_charge(woke, charge);
            node.read(&clock);
        });
        let now = clock();
        if parts::IPV6
            && let (Some(ipv4), Some(ipv6)) = (&mut self.ipv4.node, &mut self.ipv6.node)
        {
            self.dual.receive(
                now,
                (&mut ipv4.host, &mut ipv4.system),
                (&mut ipv6.host, &mut ipv6.system),
            );
            ipv4.act(woke, now);
            ipv6.act(woke, now);
            self.dual.send(
                now,
                (&mut ipv4.host, &mut ipv4.system),
                (&mut ipv6.host, &mut ipv6.system),
            );
        } else {
            each!(node of self => node.act(woke, now));
        }
        each!(node of self => std::iter::from_fn(|| node.host.router.poll_event()).for_each(|it| control.publish(it)));
    }

    /// Starts to bring the facts up to date that take a while to read.
    pub fn refresh(&mut self, now: Time) {
        self.station.refresh(now);
        each!(node of self => node.system.faults.check_again());
    }

    pub fn is_refreshing(&mut self) -> bool {
        let mut is_refreshing = self.station.is_refreshing();
        each!(node of self => is_refreshing |= node.system.faults.is_checking());
        is_refreshing
    }
}
