//! Waits for any of several descriptors.

use std::future::poll_fn;
use std::io;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::task::Poll;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

pub(super) struct Readiness(Vec<AsyncFd<OwnedFd>>);

impl Readiness {
    pub fn new<'a>(sources: impl Iterator<Item = BorrowedFd<'a>>) -> io::Result<Readiness> {
        let watch = |source: BorrowedFd| {
            let own = source.try_clone_to_owned()?;
            // SAFETY: an `OwnedFd` keeps one descriptor open, and nothing takes this one back.
            Ok(unsafe { AsyncFd::register_with_interest(own, Interest::READABLE) }?)
        };
        sources.map(watch).collect::<io::Result<_>>().map(Readiness)
    }

    /// Waits until something new has come to any of them. The caller must then read them all.
    pub async fn wait(&self) {
        poll_fn(|context| {
            let mut any = Poll::Pending;
            for source in &self.0 {
                if let Poll::Ready(Ok(mut readiness)) = source.poll_read_ready(context) {
                    readiness.clear_ready();
                    any = Poll::Ready(());
                }
            }
            any
        })
        .await
    }
}
