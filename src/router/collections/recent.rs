//! A bounded map that forgets.

use std::collections::VecDeque;
use std::hash::Hash;
use std::time::Duration;

use super::hash::{self, HashMap};
use crate::time::Time;

/// Values that are kept for a fixed time. When the map is full, the oldest value is evicted.
#[derive(Debug)]
pub struct Recent<K, V> {
    values: HashMap<K, (Time, V)>,
    order: VecDeque<(Time, K)>,
    lifetime: Duration,
    capacity: usize,
    /// The number of values that were evicted before they expired.
    pub evicted: u64,
}

impl<K: Hash + Eq + Copy, V> Recent<K, V> {
    pub fn new(lifetime: Duration, capacity: usize, seed: u64) -> Self {
        Recent {
            values: hash::seeded(seed),
            order: VecDeque::new(),
            lifetime,
            capacity,
            evicted: 0,
        }
    }

    pub fn is_empty(&self, now: Time) -> bool {
        self.order.back().is_none_or(|&(until, _)| until <= now)
    }

    pub fn get(&self, now: Time, key: &K) -> Option<&V> {
        self.values.get(key).filter(|(until, _)| now < *until).map(|(_, value)| value)
    }

    pub fn get_mut(&mut self, now: Time, key: &K) -> Option<&mut V> {
        self.values.get_mut(key).filter(|(until, _)| now < *until).map(|(_, value)| value)
    }

    /// Keeps a value for its whole lifetime again. Each renewal takes up room, so one that would
    /// add little time is left out.
    pub fn renew(&mut self, now: Time, key: K) {
        let is_due = |until: Time| now < until && until - now < self.lifetime * 7 / 8;
        if self.values.get(&key).is_some_and(|&(until, _)| is_due(until))
            && let Some((_, value)) = self.values.remove(&key)
        {
            self.insert(now, key, value);
        }
    }

    pub fn insert(&mut self, now: Time, key: K, value: V) {
        while let Some(&(until, oldest)) = self.order.front()
            && (until <= now || self.order.len() >= self.capacity)
        {
            self.order.pop_front();
            if self.values.get(&oldest).is_some_and(|(latest, _)| *latest == until) {
                self.values.remove(&oldest);
                self.evicted += u64::from(now < until);
            }
        }
        self.order.push_back((now + self.lifetime, key));
        self.values.insert(key, (now + self.lifetime, value));
    }
}
