//! Linux and the state file, as the platform that the daemon's host runs on.

use tracing::debug;

use super::failures::Failures;
use super::faults::Faults;
use super::state::StateWriter;
use crate::host::{Datagram, Input, Platform};
use crate::ip::Family;
use crate::linux::Kernel;
use crate::router::{Action, InterfaceId, Neighbor};
use crate::time::Time;

/// Everything outside the process. A call that fails is counted and logged, and the node goes on.
pub(super) struct System<A: Family> {
    pub kernel: Kernel<A>,
    pub failures: Failures,
    pub faults: Faults<A>,
    pub state: StateWriter<A>,
}

impl<A: Family> Platform<A> for System<A> {
    fn interface(&self, place: usize) -> Option<(InterfaceId, [u8; 6])> {
        self.kernel.interfaces().get(place).map(|interface| (interface.id, interface.hardware()))
    }

    fn device(&self, interface: InterfaceId) -> Option<u32> {
        self.kernel.interfaces().iter().find(|it| it.id == interface).map(|it| it.index)
    }

    fn transmit(
        &mut self,
        now: Time,
        Datagram { interface, to, at, ttl, class, bytes }: Datagram<A>,
    ) {
        let sent = match (to, at) {
            (Some(neighbor), Some(mac)) => self.kernel.unicast_at((neighbor, mac), ttl, &bytes),
            (Some(neighbor), None) => self.kernel.unicast_in(class, neighbor, ttl, &bytes),
            (None, _) => self.kernel.broadcast(interface, ttl, &bytes),
        };
        self.failures.note(now, "send a message", sent);
    }

    fn perform(&mut self, now: Time, action: Action<A>) {
        let kernel = &mut self.kernel;
        let (what, result) = match action {
            // The host seals a message first, and then calls `transmit`.
            Action::Send { .. } => return,
            Action::SetRoute { destination, next_hop } => {
                debug!("route to {destination} via {}", next_hop.address);
                ("set a route", kernel.route(destination, Some(next_hop)))
            }
            Action::RemoveRoute { destination } => {
                debug!("no route to {destination}");
                ("remove a route", kernel.route(destination, None))
            }
            Action::SetExit { prefix, exit } => {
                debug!("gateway route to {prefix}: {exit:?}");
                ("route to a gateway", kernel.route_out(prefix, exit))
            }
            Action::Forward { packet, next_hop } => {
                ("forward a packet", kernel.forward(&packet, next_hop))
            }
            Action::Multicast { packet } => ("send to a group", kernel.multicast(&packet)),
            Action::Deliver { packet } => ("deliver from a group", kernel.deliver(&packet)),
            Action::Reject { packet } => ("send an ICMP error", kernel.reject(&packet)),
            Action::Remember(memory) => ("save the state", self.state.save(memory)),
        };
        self.failures.note(now, what, result);
    }

    fn take_inputs(&mut self) -> Vec<Input<A>> {
        self.kernel.take_events()
    }

    fn read_unrouted(&mut self) -> bool {
        self.kernel.read_unrouted() > 0
    }

    fn learn_hardware_address(&mut self, neighbor: Neighbor<A>, hardware: [u8; 6]) {
        self.faults.forget_strangers(|address| address == neighbor.address);
        self.kernel.learn_hardware_address(neighbor, hardware);
    }

    fn note_unauthenticated(&mut self, now: Time, neighbor: Neighbor<A>) {
        self.faults.note_unauthenticated(now, neighbor);
    }
}
