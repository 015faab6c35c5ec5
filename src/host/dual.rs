//! A node that routes both families watches each link once.
//!
//! Each family has a router of its own. When one sends a HELLO, a probe or an acknowledgement, the
//! other joins in with its own, and IPv4's frame carries both. So there is one series of each,
//! from which both routers draw their verdicts. Such frames of IPv4 also give the sender's IPv6
//! address, by which a neighbour learns that the node can take them apart.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::node::{Held, Host, Sharing};
use super::platform::Platform;
use crate::router::view::LinkState;
use crate::router::{Envelope, InterfaceId, Neighbor, Recipient};
use crate::time::Time;
use crate::wire::{Companion, Extension, Kind};

/// One family's host, with what it runs on.
pub type Side<'a, A, P> = (&'a mut Host<A>, &'a mut P);

/// The neighbours that are known to route both families. Both hosts must be
/// [sharing frames](Host::share_frames).
#[derive(Debug, Default)]
pub struct DualStack {
    pairs: BTreeMap<Neighbor, Pair>,
}

/// What IPv6 knows a neighbour as. It lapses when the neighbour's IPv4 falls silent.
#[derive(Debug)]
struct Pair {
    ipv6: Neighbor<Ipv6Addr>,
    expires: Time,
}

impl DualStack {
    /// Gives the IPv6 router what has come in the frames of IPv4. Call it before timers are run.
    pub fn receive<P: Platform, Q: Platform<Ipv6Addr>>(
        &mut self,
        now: Time,
        (ipv4, platform): Side<Ipv4Addr, P>,
        (ipv6, other): Side<Ipv6Addr, Q>,
    ) {
        let expires = now + ipv4.router.settings().silence_limit();
        for (Envelope { from, ttl, broadcast }, sharing) in ipv4.take_companions() {
            let Companion { address, message } = match (sharing, self.pairs.remove(&from)) {
                (Sharing::Offered(companion), _) => companion,
                (Sharing::Unchanged, Some(pair)) => {
                    self.pairs.insert(from, Pair { expires, ..pair });
                    continue;
                }
                _ => continue,
            };
            let interface = same_interface(from.interface, platform, other);
            let Some(interface) = interface.filter(|_| ipv6.router.identity().may_route(address))
            else {
                continue;
            };
            let paired = Neighbor { address, interface };
            self.pairs.retain(|_, known| known.ipv6 != paired);
            if self.pairs.len() >= ipv4.router.settings().limits.neighbors {
                self.pairs.pop_first();
            }
            self.pairs.insert(from, Pair { ipv6: paired, expires });
            if !message.is_empty() {
                ipv6.router.handle_datagram(
                    now,
                    Envelope { from: paired, ttl, broadcast },
                    &message,
                );
            }
        }
        self.pairs.retain(|_, pair| now < pair.expires);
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
            // A probe must stay in the class of its packets, and a frame has only one class.
            let fits = |it: &Held<_>| {
                Some(it.to) == to
                    && it.class.zip(carrier.class).is_none_or(|(one, other)| one == other)
                    && it.message.to_bytes().len() <= Companion::MAX_MESSAGE
            };
            let rider = riders.iter().position(fits).map(|place| riders.remove(place));
            carrier.class = carrier.class.or(rider.as_ref().and_then(|it| it.class));
            if rider.is_some() || carrier.kind() != Kind::Receipt {
                let message = rider.map_or(Vec::new(), |it| it.message.to_bytes());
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
            return self.pairs.get(&neighbor).map(|pair| Recipient::Neighbor(pair.ipv6));
        }
        let mut neighbors =
            ipv6.router.neighbors(now).into_iter().filter(|it| it.state != LinkState::Lost);
        let are_paired = neighbors.all(|it| {
            let neighbor = Neighbor { address: it.address, interface: it.interface };
            self.pairs.values().any(|pair| pair.ipv6 == neighbor)
        });
        (to == Recipient::All && are_paired && !self.pairs.is_empty()).then_some(Recipient::All)
    }
}

/// IPv6's id for an interface of IPv4. The VLANs of one device have the same hardware address, so
/// the system's number must match too.
fn same_interface(
    id: InterfaceId,
    ipv4: &impl Platform,
    ipv6: &impl Platform<Ipv6Addr>,
) -> Option<InterfaceId> {
    let (_, hardware) = (0..).map_while(|it| ipv4.interface(it)).find(|it| it.0 == id)?;
    let mut candidates = (0..).map_while(|it| ipv6.interface(it)).filter(|it| it.1 == hardware);
    candidates.find_map(|(other, _)| (ipv6.device(other) == ipv4.device(id)).then_some(other))
}
