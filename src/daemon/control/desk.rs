//! Where the tasks that serve clients meet the event loop, and the bounds on those clients.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde_json::Value;
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::AbortOnDropHandle;

use super::{Reply, Report, Request};
use crate::router::settings::Limits;
use crate::router::{News, Stats};

/// A request, and where its answer goes.
pub type Question = (Request, oneshot::Sender<Reply<Value>>);

/// Takes requests to the event loop, and events from it.
#[derive(Clone)]
pub struct Desk {
    questions: mpsc::Sender<Question>,
    shared: Arc<Mutex<Shared>>,
}

#[derive(Default)]
struct Shared {
    limits: Limits,
    /// A queue for each monitor.
    monitors: Vec<broadcast::Sender<Report>>,
    clients_dropped: u64,
    events_missed: u64,
}

impl Desk {
    /// A desk, and the event loop's side of it.
    pub fn new() -> (Desk, mpsc::Receiver<Question>) {
        let (questions, receiver) = mpsc::channel(1);
        (Desk { questions, shared: Arc::default() }, receiver)
    }

    fn shared(&self) -> MutexGuard<'_, Shared> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sets the bounds for the clients that come from now on.
    pub fn set_limits(&self, limits: Limits) {
        self.shared().limits = limits;
    }

    /// A node's counters, with the desk's.
    pub fn complete(&self, mut stats: Stats) -> Stats {
        let shared = self.shared();
        (stats.clients_dropped, stats.events_missed) =
            (shared.clients_dropped, shared.events_missed);
        stats
    }

    /// Waits for the event loop's answer.
    pub async fn ask(&self, request: Request) -> Reply<Value> {
        let (reply, answer) = oneshot::channel();
        self.questions.send((request, reply)).await.ok();
        answer.await.unwrap_or_else(|_| Reply::Error("the daemon is stopping".into()))
    }

    /// The events from now on.
    pub fn monitor(&self) -> Monitor<'_> {
        let mut shared = self.shared();
        let (sender, queue) = broadcast::channel(shared.limits.events.into());
        shared.monitors.retain(|monitor| monitor.receiver_count() > 0);
        shared.monitors.push(sender);
        Monitor { desk: self, queue }
    }

    /// Whether any client monitors the daemon.
    pub fn is_watched(&self) -> bool {
        !self.shared().monitors.is_empty()
    }

    /// Tells them of an event.
    pub fn publish(&self, news: News) {
        let report = Report::now(news);
        self.shared().monitors.retain(|monitor| monitor.send(report.clone()).is_ok());
    }
}

/// One client's queue of events.
pub struct Monitor<'a> {
    desk: &'a Desk,
    queue: broadcast::Receiver<Report>,
}

impl Monitor<'_> {
    /// The next event. A client that reads too slowly is told how many it has missed.
    pub async fn next(&mut self) -> Option<Report> {
        match self.queue.recv().await {
            Ok(report) => Some(report),
            Err(RecvError::Lagged(count)) => {
                self.desk.shared().events_missed += count;
                Some(Report::now(News::Missed { count }))
            }
            Err(RecvError::Closed) => None,
        }
    }
}

/// The clients of one listener. When there are too many, the one that came first has to go, so that
/// clients that hang lock nobody out.
pub struct Seats {
    desk: Desk,
    taken: VecDeque<AbortOnDropHandle<()>>,
}

impl Seats {
    pub fn new(desk: Desk) -> Seats {
        Seats { desk, taken: VecDeque::new() }
    }

    /// Serves a client that was accepted.
    pub async fn admit(&mut self, client: io::Result<impl Future<Output = ()> + Send + 'static>) {
        let Ok(client) = client else {
            // Out of descriptors, most likely. Trying again at once would spin.
            return tokio::time::sleep(Duration::from_secs(1)).await;
        };
        self.make_room();
        self.taken.push_back(AbortOnDropHandle::new(tokio::spawn(client)));
        tokio::task::yield_now().await;
    }

    fn make_room(&mut self) {
        self.taken.retain(|task| !task.is_finished());
        let mut shared = self.desk.shared();
        while self.taken.len() >= shared.limits.clients && self.taken.pop_front().is_some() {
            shared.clients_dropped += 1;
        }
    }
}
