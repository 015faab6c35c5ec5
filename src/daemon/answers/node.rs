//! One node's answers to the requests on the control socket.

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Value, to_value};

use crate::daemon::control::{Query, Request, Status};
use crate::daemon::node::Node;
use crate::daemon::station::Station;
use crate::ip::{Family, Network};
use crate::router::view::{Explanation, NeighborView, RouteView};
use crate::router::{Identity, InterfaceId, Lookup, Neighbor};
use crate::time::Time;

impl<A: Family> Node<A> {
    /// The answer to a request about this node's family.
    pub(super) fn answer(&mut self, now: Time, query: &Query, station: &Station) -> Result<Value> {
        let own = |address| {
            A::from_ip(query.address(address)).context("the address is of the other family")
        };
        Ok(match query.request {
            Request::Routes => {
                let mut routes = self.host.router.routes(now);
                routes.iter_mut().for_each(|route| self.place_paths(route, station));
                to_value(routes)
            }
            Request::Neighbors => to_value(self.neighbors(now, station)),
            Request::Stats => {
                let mut stats = self.host.guard.complete(self.host.router.stats());
                stats.salvage_gaps = self.system.kernel.salvage_gaps();
                stats.foreign += self.system.kernel.off_link;
                to_value(stats)
            }
            Request::Gateways => to_value(self.host.router.gateways(now)),
            Request::NameAt { address } => {
                let (address, Identity { prefix, .. }) =
                    (own(address)?, self.host.router.identity());
                ensure!(prefix.contains(&address), "{address} is not in {prefix}; name a node");
                to_value(self.host.router.name_at(now, address))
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
            Request::Explain { destination } => {
                let mut explanation = self.explain(now, own(destination)?)?;
                self.place_paths(&mut explanation.route, station);
                to_value(explanation)
            }
            Request::LinkFailure { neighbor } => {
                let address = own(neighbor)?;
                for interface in self.system.kernel.interfaces().iter().map(|it| it.id) {
                    self.host.router.handle_link_failure(now, Neighbor { address, interface });
                }
                to_value(())
            }
            _ => bail!("a node does not answer this"),
        }?)
    }

    /// The answer to a request for which the mesh is asked, once there is one.
    pub(super) fn look_up(&mut self, now: Time, request: &Request) -> Option<Result<Value>> {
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

    fn explain(&self, now: Time, address: A) -> Result<Explanation<A>> {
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
        (self.host.router.explain(now, node))
            .with_context(|| format!("there is no route to {node}; send {address} a packet first"))
    }

    /// Answers give an interface by its place in the status, which changes as others come and go.
    fn place(&self, id: InterfaceId, station: &Station) -> Option<InterfaceId> {
        let index = self.system.kernel.interfaces().iter().find(|it| it.id == id)?.index;
        let place = station.devices().iter().position(|it| it.1 == index);
        place.map(|place| InterfaceId(place as u8))
    }

    fn place_paths(&self, route: &mut RouteView<A>, station: &Station) {
        route.paths.retain_mut(|path| {
            self.place(path.interface, station).map(|it| path.interface = it).is_some()
        });
    }

    fn neighbors(&self, now: Time, station: &Station) -> Vec<NeighborView<A>> {
        let mut neighbors = self.host.router.neighbors(now);
        neighbors.retain_mut(|view| {
            self.place(view.interface, station).map(|it| view.interface = it).is_some()
        });
        neighbors
    }

    /// The status, apart from what only the service knows.
    pub(super) fn status(&self, now: Time, station: &Station) -> Result<Status<A>> {
        let identity = self.host.router.identity();
        Ok(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: std::process::id(),
            protocol: self.host.router.settings().protocol,
            address: identity.address,
            aliases: identity.aliases.clone(),
            prefix: identity.prefix,
            subnet: identity.subnet,
            interfaces: station.devices().into_iter().map(|(name, _)| name).collect(),
            tun: self.system.kernel.tun_name().into(),
            uptime_seconds: now.as_secs_f64(),
            seq: self.host.router.seq(),
            waiting_seconds: self.host.router.reboot_wait(now).map(|left| left.as_secs_f64()),
            routes: self.host.router.routes(now).len(),
            neighbors: self.neighbors(now, station).len(),
            battery: station.battery()?,
            position: station.motion,
            keys: self.host.guard.keys(),
            authenticated: self.host.guard.is_strict(),
            failures: self.system.failures.count + station.failures.count,
            announces: self.host.router.settings().gateway.announced::<A>(),
            log_lines_dropped: 0,
            name: self.host.router.name().cloned(),
            auto_address: self.host.router.has_auto_address(),
            faults: self.system.faults.list(
                now,
                &self.host.router,
                self.system.kernel.interfaces(),
            ),
            ipv6: None,
        })
    }
}
