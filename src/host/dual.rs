//! A node that routes both families watches each link once.
//!
//! Each family has a router of its own. When one sends a HELLO, a probe or an acknowledgement, the
//! other joins in with its own, and IPv4's frame carries both. So there is one series of each,
//! from which both routers draw their verdicts. Such frames of IPv4 also give the sender's IPv6
//! address, by which a neighbour learns that the node can take them apart.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::node::{Held, Host};
use super::platform::Platform;
use crate::router::view::LinkState;
use crate::router::{Envelope, Neighbor, Recipient};
use crate::time::Time;
use crate::wire::{Companion, Extension, Kind, Message};

/// One family's host, with what it runs on.
pub type Side<'a, A, P> = (&'a mut Host<A>, &'a mut P);

/// The neighbours that are known to route both families. Both hosts must be
/// [sharing frames](Host::share_frames).
#[derive(Debug, Default)]
pub struct DualStack {
    pairs: BTreeMap<Neighbor, Neighbor<Ipv6Addr>>,
}

impl DualStack {
    /// Gives the IPv6 router what has come in the frames of IPv4. Call it before timers are run.
    pub fn receive<P: Platform, Q: Platform<Ipv6Addr>>(
        &mut self,
        now: Time,
        (ipv4, platform): Side<Ipv4Addr, P>,
        (ipv6, other): Side<Ipv6Addr, Q>,
    ) {
        for (Envelope { from, ttl, broadcast }, companion) in ipv4.take_companions() {
            self.pairs.remove(&from);
            let own =
                (0..).map_while(|it| platform.interface(it)).find(|it| it.0 == from.interface);
            let mut interfaces = (0..).map_while(|it| other.interface(it));
            let same = own.and_then(|(_, hardware)| interfaces.find(|it| it.1 == hardware));
            let Some((Companion { address, message }, (interface, _))) = companion.zip(same) else {
                continue;
            };
            if !ipv6.router.identity().may_route(address) {
                continue;
            }
            let paired = Neighbor { address, interface };
            self.pairs.retain(|_, known| *known != paired);
            if self.pairs.len() >= ipv4.router.settings().limits.neighbors {
                self.pairs.pop_first();
            }
            self.pairs.insert(from, paired);
            if !message.is_empty() {
                ipv6.router.handle_datagram(
                    now,
                    Envelope { from: paired, ttl, broadcast },
                    &message,
                );
            }
        }
    }

    /// Sends the messages that both hosts hold. Call it after they have carried out their actions.
    pub fn send<P: Platform, Q: Platform<Ipv6Addr>>(
        &self,
        now: Time,
        (ipv4, platform): Side<Ipv4Addr, P>,
        (ipv6, other): Side<Ipv6Addr, Q>,
    ) {
        let (mut carriers, mut riders) = (ipv4.take_held(), ipv6.take_held());
        for carrier in &carriers {
            let to = self.recipient_for_ipv6(now, carrier.to, ipv6);
            if let Some(to) = to.filter(|&to| riders.iter().all(|it| it.to != to)) {
                ipv6.router.join_in(now, to, carrier.kind());
            }
        }
        for rider in &riders {
            let mut all =
                self.pairs.keys().map(|&it| Recipient::Neighbor(it)).chain([Recipient::All]);
            let to = all.find(|&it| self.recipient_for_ipv6(now, it, ipv6) == Some(rider.to));
            if let Some(to) = to.filter(|&to| carriers.iter().all(|it| it.to != to)) {
                ipv4.router.join_in(now, to, rider.kind());
            }
        }
        ipv4.carry_out(now, platform);
        ipv6.carry_out(now, other);
        carriers.extend(ipv4.take_held());
        riders.extend(ipv6.take_held());

        for mut carrier in carriers {
            let to = self.recipient_for_ipv6(now, carrier.to, ipv6);
            let fits = |it: &Held<_>| {
                Some(it.to) == to && it.message.to_bytes().len() <= Companion::MAX_MESSAGE
            };
            let rider = riders.iter().position(fits).map(|place| riders.remove(place).message);
            if rider.is_some() || carrier.kind() != Kind::Receipt {
                let message = rider.as_ref().map_or(Vec::new(), Message::to_bytes);
                let companion = Companion { address: ipv6.router.identity().address, message };
                carrier.message.extensions.push(Extension::Companion(companion));
            }
            ipv4.release(now, carrier, platform);
        }
        riders.into_iter().for_each(|rider| ipv6.release(now, rider, other));
    }

    /// The recipient whose IPv6 messages may ride in a frame of IPv4 for `to`. A broadcast may
    /// carry them only if no neighbour needs IPv6's own.
    fn recipient_for_ipv6(
        &self,
        now: Time,
        to: Recipient,
        ipv6: &Host<Ipv6Addr>,
    ) -> Option<Recipient<Ipv6Addr>> {
        if let Recipient::Neighbor(neighbor) = to {
            return self.pairs.get(&neighbor).map(|&paired| Recipient::Neighbor(paired));
        }
        let mut neighbors =
            ipv6.router.neighbors(now).into_iter().filter(|it| it.state != LinkState::Lost);
        let are_paired = neighbors.all(|it| {
            self.pairs
                .values()
                .any(|paired| (paired.address, paired.interface) == (it.address, it.interface))
        });
        (to == Recipient::All && are_paired && !self.pairs.is_empty()).then_some(Recipient::All)
    }
}
