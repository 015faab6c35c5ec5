//! A node's answers to the requests on the control socket.

use std::net::Ipv4Addr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Value, to_value};

use super::control::handle::ControlHandle;
use super::control::{Request, Status};
use super::node::Node;
use crate::router::view::{Explanation, NeighborView, RouteView};
use crate::router::{Identity, InterfaceId, Lookup, Neighbor};
use crate::time::Time;

impl Node {
    /// The answer to a request from the control socket.
    pub fn answer(
        &mut self,
        now: Time,
        request: Request,
        control: &ControlHandle,
    ) -> Result<Value> {
        Ok(match request {
            Request::Routes => {
                let mut routes = self.host.router.routes(now);
                routes.iter_mut().for_each(|route| self.place_paths(route));
                to_value(routes)
            }
            Request::Neighbors => to_value(self.neighbors(now)),
            Request::Stats => {
                let mut stats = self.host.guard.complete(self.host.router.stats());
                stats.salvage_gaps = self.system.kernel.salvage_gaps();
                to_value(control.add_counters(stats))
            }
            Request::Gateways => to_value(self.host.router.gateways(now)),
            Request::NameAt { address } => {
                let Identity { prefix, .. } = self.host.router.identity();
                ensure!(prefix.contains(&address), "{address} is not in {prefix}; name a node");
                to_value(self.host.router.name_at(now, address))
            }
            Request::Status
            | Request::Reload
            | Request::Monitor
            | Request::Nodes
            | Request::Resolve { .. } => {
                bail!("a node does not answer this")
            }
            Request::Groups => {
                let protocol = self.host.router.settings().protocol;
                ensure!(
                    self.system.kernel.routes_groups(),
                    "this node runs {protocol} without multicast; set policy.multicast = \"mesh\", \
                     and see its log"
                );
                to_value(self.host.router.groups(now))
            }
            Request::Explain { destination } => to_value(self.explain(now, destination)?),
            Request::Battery => to_value(self.power.view()),
            Request::SetBattery { percent } => {
                self.power.set_level(now, percent, self.system.kernel.interfaces())?;
                self.host.router.set_charge(now, self.power.charge());
                to_value(self.power.view())
            }
            Request::LinkFailure { neighbor: address } => {
                for interface in self.system.kernel.interfaces().iter().map(|it| it.id) {
                    self.host.router.handle_link_failure(now, Neighbor { address, interface });
                }
                to_value(())
            }
            Request::Position => to_value(self.motion),
            Request::ClearPosition => {
                self.host.router.clear_motion();
                self.motion = None;
                to_value(())
            }
            Request::SetPosition(motion) => {
                if let Some(range) = motion.range.filter(|&range| range <= 0.0) {
                    bail!("the range is {range}; give metres above 0");
                }
                self.host.router.set_motion(now, motion);
                to_value(self.motion.insert(motion))
            }
        }?)
    }

    /// The answer to a request for which the mesh is asked, once there is one.
    pub fn look_up(&mut self, now: Time, request: &Request) -> Option<Result<Value>> {
        let lookup = match request {
            Request::Resolve { name } => self.host.router.resolve(now, name).map(to_value),
            _ => self.host.router.roll_call(now).map(to_value),
        };
        match lookup {
            Lookup::Pending => None,
            Lookup::Done(answer) => Some(answer.map_err(Into::into)),
            Lookup::Refused => Some(Err(anyhow!(
                "the node is busy with other lookups, or waits after a crash; try again soon"
            ))),
        }
    }

    fn explain(&self, now: Time, address: Ipv4Addr) -> Result<Explanation> {
        let (identity, node) = (self.host.router.identity(), self.host.router.gateway_for(address));
        ensure!(
            !identity.owns(node),
            "packets for {address} leave the mesh at this node; name another"
        );
        ensure!(
            identity.is_in_mesh(node),
            "{address} is no node of {} and no gateway leads to it; see `manetctl gateways`",
            identity.prefix
        );
        let mut explanation = (self.host.router.explain(now, node)).with_context(|| {
            format!("there is no route to {node}; send {address} a packet first")
        })?;
        self.place_paths(&mut explanation.route);
        Ok(explanation)
    }

    /// Answers give an interface by its place in the status, which changes as others come and go.
    fn place(&self, id: InterfaceId) -> Option<InterfaceId> {
        let place = self.system.kernel.interfaces().iter().position(|it| it.id == id);
        place.map(|place| InterfaceId(place as u8))
    }

    fn place_paths(&self, route: &mut RouteView) {
        route
            .paths
            .retain_mut(|path| self.place(path.interface).map(|it| path.interface = it).is_some());
    }

    fn neighbors(&self, now: Time) -> Vec<NeighborView> {
        let mut neighbors = self.host.router.neighbors(now);
        neighbors
            .retain_mut(|view| self.place(view.interface).map(|it| view.interface = it).is_some());
        neighbors
    }

    /// The status, apart from what only the service knows.
    pub fn status(&self, now: Time) -> Status {
        let identity = self.host.router.identity();
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: std::process::id(),
            protocol: self.host.router.settings().protocol,
            address: identity.address,
            aliases: identity.aliases.clone(),
            prefix: identity.prefix,
            subnet: identity.subnet,
            interfaces: self.system.kernel.interfaces().iter().map(|it| it.name.clone()).collect(),
            tun: self.system.kernel.tun_name().into(),
            uptime_seconds: now.as_secs_f64(),
            seq: self.host.router.seq(),
            waiting_seconds: self.host.router.reboot_wait(now).map(|left| left.as_secs_f64()),
            routes: self.host.router.routes(now).len(),
            neighbors: self.neighbors(now).len(),
            battery: self.power.view(),
            position: self.motion,
            keys: self.host.guard.keys(),
            authenticated: self.host.guard.is_strict(),
            failures: self.system.failures.count,
            announces: self.host.router.settings().gateway.announce.clone(),
            log_lines_dropped: 0,
            name: self.host.router.name().cloned(),
            auto_address: self.host.router.has_auto_address(),
            faults: self.system.faults.list(
                now,
                &self.host.router,
                self.system.kernel.interfaces(),
            ),
        }
    }
}
