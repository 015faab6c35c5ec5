//! The link between the event loop and the tasks that serve clients, and the limit on the number of
//! clients.

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde_json::Value;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;

use super::{Query, Reply, Report};
use crate::daemon::config::Config;
use crate::ip::{Family, Version};
use crate::router::settings::Limits;
use crate::router::{News, Stats};

/// A request, with the channel on which its answer is sent back.
pub(in crate::daemon) type PendingRequest = (Query, oneshot::Sender<Reply<Value>>);

/// Lets a task send requests to the event loop, and subscribe to the router's events.
#[derive(Clone)]
pub(in crate::daemon) struct ControlHandle {
    requests: mpsc::Sender<PendingRequest>,
    shared: Arc<Mutex<Shared>>,
}

#[derive(Default)]
struct Shared {
    limits: Limits,
    /// The family of a request that names none.
    family: Version,
    /// One queue of events for each client that monitors the daemon.
    monitors: Vec<broadcast::Sender<Report<IpAddr>>>,
    clients_dropped: u64,
    events_missed: u64,
}

impl ControlHandle {
    /// Creates a handle, and the queue from which the event loop reads the requests.
    pub fn new() -> (ControlHandle, mpsc::Receiver<PendingRequest>) {
        let (requests, receiver) = mpsc::channel(1);
        (ControlHandle { requests, shared: Arc::default() }, receiver)
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sets what applies to clients that connect from now on.
    pub fn configure(&self, config: &Config) {
        let mut shared = self.shared();
        shared.limits = config.settings.limits;
        shared.family = if config.host.prefix.is_some() { Version::V4 } else { Version::V6 };
    }

    pub fn default_family(&self) -> Version {
        self.shared().family
    }

    /// Adds the counters of dropped clients and missed events to a node's statistics.
    pub fn add_counters(&self, mut stats: Stats) -> Stats {
        let shared = self.shared();
        (stats.clients_dropped, stats.events_missed) =
            (shared.clients_dropped, shared.events_missed);
        stats
    }

    /// Sends a request to the event loop, and waits for the answer.
    pub async fn request(&self, request: Query) -> Reply<Value> {
        let (reply, answer) = oneshot::channel();
        self.requests.send((request, reply)).await.ok();
        answer.await.unwrap_or_else(|_| Reply::Error("the daemon is stopping".into()))
    }

    /// Subscribes to the events that happen from now on.
    pub fn monitor(&self) -> Monitor<'_> {
        let mut shared = self.shared();
        let (sender, queue) = broadcast::channel(shared.limits.events.into());
        shared.monitors.retain(|monitor| monitor.receiver_count() > 0);
        shared.monitors.push(sender);
        Monitor { control: self, queue }
    }

    /// Whether any client monitors the daemon.
    pub fn has_monitors(&self) -> bool {
        !self.shared().monitors.is_empty()
    }

    /// Sends an event to every client that monitors the daemon.
    pub fn publish(&self, news: News<impl Family>) {
        let report = Report::now(news.widened());
        self.shared().monitors.retain(|monitor| monitor.send(report.clone()).is_ok());
    }
}

/// One client's queue of events.
pub(in crate::daemon) struct Monitor<'a> {
    control: &'a ControlHandle,
    queue: broadcast::Receiver<Report<IpAddr>>,
}

impl Monitor<'_> {
    /// The next event. A client that reads too slowly is told how many it has missed.
    pub async fn next(&mut self) -> Option<Report<IpAddr>> {
        match self.queue.recv().await {
            Ok(report) => Some(report),
            Err(RecvError::Lagged(count)) => {
                self.control.shared().events_missed += count;
                Some(Report::now(News::Missed { count }))
            }
            Err(RecvError::Closed) => None,
        }
    }
}

/// Limits the connections of one listener. At the limit the oldest connection is closed, so that
/// clients that hang cannot lock others out.
pub(in crate::daemon) struct ConnectionLimit {
    control: ControlHandle,
    tasks: VecDeque<AbortOnDropHandle<()>>,
}

impl ConnectionLimit {
    pub fn new(control: ControlHandle) -> ConnectionLimit {
        ConnectionLimit { control, tasks: VecDeque::new() }
    }

    /// Spawns the task that serves an accepted connection, or pauses if accepting has failed.
    pub async fn admit(&mut self, client: io::Result<impl Future<Output = ()> + Send + 'static>) {
        let Ok(client) = client else {
            // The process has most likely run out of descriptors. An immediate retry would spin.
            return tokio::time::sleep(Duration::from_secs(1)).await;
        };
        self.make_room();
        self.tasks.push_back(AbortOnDropHandle::new(tokio::spawn(client)));
        tokio::task::yield_now().await;
    }

    fn make_room(&mut self) {
        self.tasks.retain(|task| !task.is_finished());
        let mut shared = self.control.shared();
        while self.tasks.len() >= shared.limits.clients && self.tasks.pop_front().is_some() {
            shared.clients_dropped += 1;
        }
    }
}
