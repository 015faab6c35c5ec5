//! Numbered UDP datagrams at a steady rate, counted where they arrive.

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};

use super::wait_for;

/// How long the receiver waits for stragglers after the last sign of life.
const LINGER: Duration = Duration::from_secs(1);

/// A stream that has not started: 3,000 datagrams of 512 bytes at 100 a second, unless changed.
pub struct Stream {
    sender: UdpSocket,
    receiver: UdpSocket,
    rate: u32,
    size: usize,
    count: u32,
}

/// What became of a stream so far.
#[derive(Clone, Debug, Default)]
pub struct Tally {
    /// When each datagram was sent.
    pub departures: Vec<Instant>,
    /// The number of each datagram that came, copies too, and when it came.
    pub arrivals: Vec<(usize, Instant)>,
}

/// A stream on its way. Dropping it stops it.
pub struct Flowing {
    tally: Arc<Mutex<Tally>>,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Stream {
    pub(super) fn new(sender: UdpSocket, receiver: UdpSocket) -> Stream {
        receiver.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        setsockopt(&receiver, sockopt::RcvBufForce, &(32 << 20)).unwrap();
        Stream { sender, receiver, rate: 100, size: 512, count: 3000 }
    }

    /// Datagrams a second.
    pub fn rate(self, rate: u32) -> Stream {
        Stream { rate, ..self }
    }

    /// Bytes of UDP payload, at least 4.
    pub fn size(self, size: usize) -> Stream {
        Stream { size, ..self }
    }

    /// How many to send.
    pub fn count(self, count: u32) -> Stream {
        Stream { count, ..self }
    }

    /// Sends them all, and waits for them.
    pub fn run(self) -> Tally {
        self.start().finish()
    }

    /// Starts to send in the background.
    pub fn start(self) -> Flowing {
        let mut flowing = Flowing { tally: Arc::default(), stop: Arc::default(), thread: None };
        let (tally, stop) = (flowing.tally.clone(), flowing.stop.clone());
        flowing.thread = Some(thread::spawn(move || {
            thread::scope(|scope| {
                let sending = scope.spawn(|| self.send(&tally, &stop));
                self.receive(&tally, || sending.is_finished());
            });
        }));
        flowing
    }

    fn send(&self, tally: &Mutex<Tally>, stop: &AtomicBool) {
        let (start, mut payload) = (Instant::now(), vec![0; self.size]);
        let destination = self.receiver.local_addr().unwrap();
        for number in (0..self.count).take_while(|_| !stop.load(Ordering::Relaxed)) {
            let due = start + Duration::from_secs(number.into()) / self.rate;
            thread::sleep(due.saturating_duration_since(Instant::now()));
            payload[..4].copy_from_slice(&number.to_be_bytes());
            tally.lock().unwrap().departures.push(Instant::now());
            // A datagram that the kernel refuses for want of a route counts as lost.
            self.sender.send_to(&payload, destination).ok();
        }
    }

    fn receive(&self, tally: &Mutex<Tally>, all_sent: impl Fn() -> bool) {
        let (mut number, mut alive) = ([0; 4], Instant::now());
        loop {
            if self.receiver.recv(&mut number).is_ok() {
                alive = Instant::now();
                tally.lock().unwrap().arrivals.push((u32::from_be_bytes(number) as usize, alive));
            } else if !all_sent() {
                alive = Instant::now();
            } else if alive.elapsed() > LINGER || tally.lock().unwrap().lost() == 0 {
                return;
            }
        }
    }
}

impl Flowing {
    /// The counts so far. What is still on its way counts as lost.
    pub fn tally(&self) -> Tally {
        self.tally.lock().unwrap().clone()
    }

    /// Waits until `count` of the datagrams sent from now on have arrived.
    #[track_caller]
    pub fn await_more(&self, count: usize) {
        let first = self.tally().sent();
        wait_for("datagrams to arrive", || self.tally().numbers().range(first..).count() >= count);
    }

    /// Waits until all are sent, and for those on their way.
    pub fn finish(mut self) -> Tally {
        self.thread.take().unwrap().join().unwrap();
        self.tally()
    }

    /// Sends no more, and waits for those on their way.
    pub fn stop(self) -> Tally {
        self.stop.store(true, Ordering::Relaxed);
        self.finish()
    }
}

impl Drop for Flowing {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}

impl Tally {
    fn numbers(&self) -> BTreeSet<usize> {
        self.arrivals.iter().map(|&(number, _)| number).collect()
    }

    /// How many were sent.
    pub fn sent(&self) -> usize {
        self.departures.len()
    }

    /// How many arrived at least once.
    pub fn received(&self) -> usize {
        self.numbers().len()
    }

    /// How many never arrived.
    pub fn lost(&self) -> usize {
        self.sent() - self.received()
    }

    /// How many arrivals were copies.
    pub fn duplicates(&self) -> usize {
        self.arrivals.len() - self.received()
    }

    /// Whether they arrived in the order of sending.
    pub fn in_order(&self) -> bool {
        self.arrivals.is_sorted_by_key(|&(number, _)| number)
    }

    /// The longest silence between two arrivals.
    pub fn longest_gap(&self) -> Duration {
        self.arrivals.windows(2).map(|pair| pair[1].1 - pair[0].1).max().unwrap_or_default()
    }

    /// The time that each arrival took, shortest first.
    pub fn delays(&self) -> Vec<Duration> {
        let mut delays: Vec<_> =
            self.arrivals.iter().map(|&(number, at)| at - self.departures[number]).collect();
        delays.sort();
        delays
    }
}
