//! The observer and the clock of a run, and the two threads that only watch.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::ScopedJoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::Capture;
use super::clock::Clock;
use crate::lab::record::{self, Observer};
use crate::lab::world::TICK;
use crate::time::Time;

/// The observer and the clock, as the threads share them.
pub(crate) struct Log<O: ?Sized = dyn Observer> {
    pub clock: Clock,
    observer: Mutex<O>,
}

impl<O> Log<O> {
    /// Time 0 is now.
    pub fn start(observer: O) -> Log<O> {
        Log { clock: Clock::start(), observer: Mutex::new(observer) }
    }

    pub fn into_observer(self) -> O {
        self.observer.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<O: ?Sized> Log<O> {
    pub fn observer(&self) -> MutexGuard<'_, O> {
        self.observer.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Log {
    /// Sleeps until `due`, and notes how late it woke.
    pub async fn wait_until(&self, due: Time) {
        tokio::time::sleep_until(self.clock.instant(due).into()).await;
        self.observer().lateness(self.clock.now() - due);
    }

    /// Reports each IP packet on the medium, until the sender of `end` is dropped. The kernel has
    /// stamped its time, so reading in batches loses nothing and spares a wake-up for every frame.
    pub fn listen(
        &self,
        mut capture: Capture,
        mut pcap: Option<record::Capture>,
        end: mpsc::Receiver<()>,
    ) -> Result<()> {
        while end.recv_timeout(Duration::from_millis(2)) == Err(RecvTimeoutError::Timeout) {
            for count in 0.. {
                // The capture has fallen behind.
                if count == 4096 {
                    self.observer().missed_frames(capture.missed()?.into());
                    break;
                }
                let Some(heard) = capture.read()? else { break };
                let Some(frame) = heard.as_ip() else { continue };
                let now = self.clock.time_of(heard.time);
                self.observer().frame(now, frame);
                pcap.as_mut().map(|pcap| pcap.write(now, frame)).transpose()?;
            }
        }
        self.observer().missed_frames(capture.missed()?.into());
        pcap.map_or(Ok(()), record::Capture::finish)
    }
}

/// Sleeps for one tick after another, until the sender of `end` is dropped. Each item is how long
/// the thread then waited for a CPU.
pub(crate) fn waits_for_cpu(end: mpsc::Receiver<()>) -> impl Iterator<Item = Duration> {
    let mut asleep = Instant::now();
    std::iter::from_fn(move || {
        let goes_on = end.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout);
        let slept = std::mem::replace(&mut asleep, Instant::now()).elapsed();
        goes_on.then(|| slept.saturating_sub(TICK))
    })
}

/// The outcome of a thread. Its panic goes on in the caller.
pub(crate) fn join(thread: ScopedJoinHandle<Result<()>>) -> Result<()> {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
