//! A gateway's periodic announcements of its prefixes.

use crate::ip::{Family, Network};
use crate::router::context::{Context, Timer};
use crate::router::model::Recipient;
use crate::time::Time;
use crate::wire::{Body, Extension, Gateway, Message, Prefix, Rreq};

/// The schedule of a node's announcements.
#[derive(Debug)]
pub struct Announcer {
    due: Time,
    /// Until when other nodes may believe an announcement that listed a prefix.
    believed_until: Time,
}

impl Announcer {
    /// A schedule whose first announcement is due at once.
    pub fn new<A: Family>(cx: &Context<A>) -> Announcer {
        Announcer { due: cx.now, believed_until: cx.now + cx.settings.gateway.hold() }
    }

    /// Announces the prefixes if that is due, and returns the schedule unless it has ended. A node
    /// with no prefix left announces that for as long as an earlier announcement may be believed.
    pub fn on_timeout<A: Family>(
        mut self,
        prefixes: &[A::Net],
        cx: &mut Context<A>,
    ) -> Option<Announcer> {
        self.due = self.due.max(cx.reboot.wait_until);
        if self.due <= cx.now {
            self.due = cx.rreq_limit.take(cx.now).err().unwrap_or_else(|| {
                announce(prefixes, cx);
                cx.now + cx.settings.gateway.interval.0
            });
        }
        if !prefixes.is_empty() {
            self.believed_until = self.due + cx.settings.gateway.hold();
        }
        (self.due < self.believed_until).then(|| {
            cx.timers.arm(Timer::Gateways, self.due);
            self
        })
    }
}

/// Floods an RREQ for this node itself, which nobody can answer, with the prefixes in it.
pub fn announce<A: Family>(prefixes: &[A::Net], cx: &mut Context<A>) {
    let request = cx.new_request(cx.identity.address, Some(cx.seq().next()));
    let body = Body::Rreq(Rreq { destination_only: true, gratuitous: false, ..request });
    let settings = &cx.settings.gateway;
    let gateway = Gateway { cost: settings.cost, seconds: settings.hold().as_secs() as u16 };
    let prefixes = (prefixes.iter())
        .map(|it| Extension::Prefix(Prefix { network: it.addr(), length: it.prefix_len() }));
    let message = Message::from(body).with([Extension::Gateway(gateway)]).with(prefixes);
    cx.send(Recipient::All, cx.settings.limits.net_diameter, message);
}
