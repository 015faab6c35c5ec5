//! Link-layer failure reports: the stations to which a Wi-Fi driver has failed to deliver a frame.
//!
//! The source is nl80211's failure counter for each station. It covers the data that the kernel
//! forwards as well as the daemon's own messages, whereas `SO_WIFI_STATUS` covers only the latter.
//!
//! The kernel does not announce a change of that counter, so it is polled, but only while the node
//! sends unicast frames. A thread does the polling, because a driver may query its firmware for the
//! answer. The event loop is woken only when a counter has risen.

use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use netlink_socket2::NetlinkSocket;
use tokio::sync::Notify;
use tracing::{debug, info, warn};

use super::Interface;
use super::neighbors::Mac;
use super::nl80211::{self, FailureCounts};
use crate::ip::Family;
use crate::router::InterfaceId;

/// The time between two readings of the counters, and so the longest delay of a report.
const POLL_INTERVAL: Duration = Duration::from_millis(50);
/// How many reports may wait for the event loop. Further ones are dropped.
const MAX_WAITING: usize = 256;

/// The event loop's handle on the polling thread. The thread ends when this is dropped.
pub(super) struct LinkReports {
    activity: SyncSender<()>,
    /// The mutex keeps the public `Kernel` `Sync`.
    failures: Mutex<Receiver<(InterfaceId, Mac)>>,
    wake: Arc<Notify>,
    linger: Duration,
}

impl LinkReports {
    /// Starts the thread. It will poll until `linger` has passed without a unicast frame.
    pub fn start<A: Family>(
        interfaces: &[Interface<A>],
        linger: Duration,
    ) -> io::Result<LinkReports> {
        let (activity, activity_receiver) = mpsc::sync_channel(1);
        let (failure_sender, failures) = mpsc::sync_channel(MAX_WAITING);
        let wake = Arc::new(Notify::new());
        let (interfaces, event_loop) =
            (Vec::from_iter(interfaces.iter().map(Watched::of)), wake.clone());
        let report = move |interface, mac| {
            failure_sender.try_send((interface, mac)).ok();
            event_loop.notify_one();
        };
        let work = move || poll_while_active(interfaces, &activity_receiver, linger, report);
        thread::Builder::new().name("link-reports".into()).spawn(work)?;
        Ok(LinkReports { activity, failures: failures.into(), wake, linger })
    }

    pub fn linger(&self) -> Duration {
        self.linger
    }

    /// Notes that the node is sending unicast frames, which starts or prolongs the polling.
    pub fn note_unicast(&self) {
        self.activity.try_send(()).ok();
    }

    /// Waits until there may be a report to [`take`](Self::take).
    pub async fn wait(&self) {
        self.wake.notified().await;
    }

    /// The stations that have been reported since the last call.
    pub fn take(&self) -> Vec<(InterfaceId, Mac)> {
        self.failures.lock().map(|failures| failures.try_iter().collect()).unwrap_or_default()
    }
}

/// The body of the thread. It returns early if no interface offers reports.
fn poll_while_active(
    interfaces: Vec<Watched>,
    activity: &Receiver<()>,
    linger: Duration,
    report: impl Fn(InterfaceId, Mac),
) {
    let mut netlink = NetlinkSocket::new();
    let mut radios: Vec<_> =
        interfaces.into_iter().filter_map(|it| Counters::open(&mut netlink, it)).collect();
    while !radios.is_empty() && activity.recv().is_ok() {
        // A failure during the idle time may be long past, so it says nothing about the link.
        radios.iter_mut().for_each(|radio| radio.last.clear());
        let mut active_at = Instant::now();
        while !radios.is_empty() && active_at.elapsed() < linger {
            radios.retain_mut(|radio| radio.poll(&mut netlink, &report));
            thread::sleep(POLL_INTERVAL);
            match activity.try_recv() {
                Ok(()) => active_at = Instant::now(),
                Err(TryRecvError::Empty) => {}
                Err(TryRecvError::Disconnected) => return,
            }
        }
    }
}

/// An interface, whichever family is routed on it.
struct Watched {
    name: String,
    index: u32,
    id: InterfaceId,
}

impl Watched {
    fn of(interface: &Interface<impl Family>) -> Watched {
        Watched { name: interface.name.clone(), index: interface.index, id: interface.id }
    }
}

/// The last reading of one interface's failure counters.
struct Counters {
    interface: Watched,
    last: FailureCounts,
}

impl Counters {
    /// Returns `None` if the interface offers no reports, and says in the log whether it does.
    fn open(netlink: &mut NetlinkSocket, interface: Watched) -> Option<Counters> {
        let Watched { name, index, .. } = &interface;
        if nl80211::interface_type(netlink, *index).is_err() {
            warn_of_no_reports(name, "it is not a Wi-Fi interface");
            return None;
        }
        let Ok(last) = nl80211::failure_counts(netlink, *index) else {
            warn_of_no_reports(name, "its driver does not list stations");
            return None;
        };
        info!("taking link-layer failure reports from {name}");
        Some(Counters { interface, last })
    }

    /// Reports each station whose counter has risen. Returns whether the driver keeps counters.
    fn poll(&mut self, netlink: &mut NetlinkSocket, report: impl Fn(InterfaceId, Mac)) -> bool {
        let Watched { name, index, id } = &self.interface;
        let counts = nl80211::failure_counts(netlink, *index)
            .inspect_err(|error| debug!("cannot list the stations of {name}: {error}"))
            .unwrap_or_default();
        if !counts.is_empty() && counts.values().all(Option::is_none) {
            warn_of_no_reports(name, "its driver does not count failed frames");
            return false;
        }
        risen(&self.last, &counts).for_each(|mac| report(*id, mac));
        self.last = counts;
        true
    }
}

fn warn_of_no_reports(interface: &str, reason: &str) {
    warn!(
        "{interface} offers no link-layer failure reports, because {reason}; routing without them"
    );
}

/// The stations whose counter has risen. A counter starts again when its station is listed anew,
/// so neither a first value nor a lower one is a failure.
fn risen(before: &FailureCounts, after: &FailureCounts) -> impl Iterator<Item = Mac> {
    after.iter().filter_map(|(mac, &count)| (count? > (*before.get(mac)?)?).then_some(*mac))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_counter_that_has_risen_is_a_failure() {
        let counts = |all: &[(u8, Option<u32>)]| all.iter().map(|it| ([it.0; 6], it.1)).collect();
        let before = counts(&[(1, Some(4)), (2, Some(4)), (3, Some(4)), (4, None), (5, Some(4))]);
        let after = counts(&[(1, Some(4)), (2, Some(5)), (3, Some(1)), (4, Some(7)), (6, Some(9))]);
        assert_eq!(risen(&before, &after).collect::<Vec<_>>(), [[2; 6]]);
    }
}
