//! What became of each test datagram.

use super::stamp::Stamp;
use super::totals::{Ledger, millis};
use crate::time::Time;

/// The fate of one datagram.
#[derive(Clone, Copy, Default)]
pub(super) struct Journey {
    pub sent: Time,
    /// Whether a path existed when it was sent.
    pub had_path: bool,
    /// When it was first transmitted into a silent link.
    pub stranded: Option<Time>,
    /// When its first copy arrived.
    pub received: Option<Time>,
    /// The links that this copy crossed.
    pub hops: Option<u8>,
    pub duplicates: u32,
}

/// The journeys of every flow: for each direction, a list by number.
pub(super) struct Journeys(Vec<[Vec<Option<Journey>>; 2]>);

impl Journeys {
    pub fn new(flows: usize) -> Journeys {
        Journeys(vec![Default::default(); flows])
    }

    pub fn start(&mut self, stamp: Stamp, sent: Time, had_path: bool) {
        let list = &mut self.0[stamp.flow][usize::from(stamp.response)];
        let number = stamp.number as usize;
        list.resize(list.len().max(number + 1), None);
        list[number].get_or_insert(Journey { sent, had_path, ..Journey::default() });
    }

    /// The journey of a datagram that was sent.
    pub fn get(&mut self, stamp: Stamp) -> Option<&mut Journey> {
        let list = &mut self.0.get_mut(stamp.flow)?[usize::from(stamp.response)];
        list.get_mut(stamp.number as usize)?.as_mut()
    }

    /// Enters every journey in the ledger, at the time when it began.
    pub fn book(&self, ledger: &mut Ledger) {
        for (flow, [out, back]) in self.0.iter().enumerate() {
            for list in [out, back] {
                let journeys: Vec<_> = list.iter().flatten().collect();
                journeys.iter().for_each(|journey| journey.book(flow, ledger));
                book_breaks(flow, &journeys, ledger);
            }
            for pair in out.iter().zip(back) {
                if let (Some(request), Some(Journey { received: Some(answered), .. })) = pair {
                    let round_trip = millis(*answered - request.sent);
                    ledger.book(request.sent, Some(flow), |sum| sum.round_trips.push(round_trip));
                }
            }
        }
    }
}

impl Journey {
    fn book(&self, flow: usize, ledger: &mut Ledger) {
        ledger.book(self.sent, Some(flow), |sum| {
            sum.sent += 1;
            sum.had_path += u64::from(self.had_path);
            let Some(received) = self.received else { return };
            sum.delivered += 1;
            sum.delivered_with_path += u64::from(self.had_path);
            sum.duplicates += u64::from(self.duplicates);
            sum.delays.push(millis(received - self.sent));
            sum.hops.extend(self.hops.map(f64::from));
        });
    }
}

/// A break begins when a datagram is transmitted into a silent link, and is mended when that
/// datagram or a later one arrives. No message need announce either, so this holds for spare
/// paths, salvage, local repair, a new flood and foreign daemons alike.
fn book_breaks(flow: usize, journeys: &[&Journey], ledger: &mut Ledger) {
    let mut mended = Time::ZERO;
    for (index, journey) in journeys.iter().enumerate() {
        let Some(broken) = journey.stranded.filter(|&stranded| stranded >= mended) else {
            continue;
        };
        let rest = &journeys[index..];
        let arrival = rest.iter().enumerate().find_map(|(last, next)| Some((last, next.received?)));
        let Some((last, arrived)) = arrival else {
            return ledger.book(broken, Some(flow), |sum| sum.breaks += 1);
        };
        if arrived < broken {
            continue; // Only a surplus copy was stranded.
        }
        mended = arrived;
        // The wait for a partition to heal says nothing about the protocol.
        let connected = rest[..=last].iter().all(|journey| journey.had_path);
        ledger.book(broken, Some(flow), |sum| {
            sum.breaks += 1;
            sum.repairs.extend(connected.then(|| millis(arrived - broken)));
        });
    }
}
