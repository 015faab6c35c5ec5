//! Asking for the node with a name, or for all nodes. The latter is a *roll call*.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::ip::Family;
use crate::router::collections::RateLimit;
use crate::router::context::Context;
use crate::router::model::Name;
use crate::time::Time;

/// The wait after each query for a name. After the last, the name counts as unknown.
const NAME_WAITS: [Duration; 3] =
    [Duration::from_millis(600), Duration::from_millis(900), Duration::from_millis(1500)];
/// The wait after each query of a roll call. Broadcasts get lost, so every node is asked twice.
const ROLL_CALL_WAITS: [Duration; 2] = [Duration::from_millis(1500); 2];
/// A roll call goes on until no further node has answered for this long.
const QUIET: Duration = Duration::from_secs(1);
/// No lookup takes longer, however many others or answers hold it up.
const LONGEST: Duration = Duration::from_secs(8);
/// How long the outcome of a lookup stands, so that asking again floods nothing.
const LINGER: Duration = Duration::from_secs(1);
const MAX_LOOKUPS: usize = 32;

/// The state of a question to the mesh.
#[derive(Clone, Debug, PartialEq)]
pub enum Lookup<T> {
    /// This is the answer.
    Done(T),
    /// The mesh is being asked. Ask the router again after its next input or timeout.
    Pending,
    /// The mesh could not be asked, because of too many other lookups or the wait after a reboot.
    Refused,
}

impl<T> Lookup<T> {
    /// Changes the answer, if there is one.
    pub fn map<U>(self, change: impl FnOnce(T) -> U) -> Lookup<U> {
        match self {
            Lookup::Done(answer) => Lookup::Done(change(answer)),
            Lookup::Pending => Lookup::Pending,
            Lookup::Refused => Lookup::Refused,
        }
    }
}

/// A name, or `None` for all nodes.
pub type Question = Option<Name>;

#[derive(Debug)]
struct Progress {
    started: Time,
    queries: usize,
    /// When the next query is due, or when the lookup ends or has ended.
    due: Time,
    has_ended: bool,
}

#[derive(Debug)]
pub struct Lookups {
    all: BTreeMap<Question, Progress>,
    limit: RateLimit,
}

fn waits(question: &Question) -> &'static [Duration] {
    if question.is_some() { &NAME_WAITS } else { &ROLL_CALL_WAITS }
}

impl Lookups {
    pub fn new<A: Family>(cx: &Context<A>) -> Lookups {
        Lookups { all: BTreeMap::new(), limit: RateLimit::new(cx.settings.limits.rreq_ratelimit) }
    }

    /// Starts a lookup unless it is under way or has just ended. Its answer is the time of its start.
    pub fn ask<A: Family>(&mut self, question: Question, cx: &Context<A>) -> Lookup<Time> {
        self.all.retain(|_, it| !it.has_ended || cx.now - it.due < LINGER);
        let has_room = self.all.len() < MAX_LOOKUPS || question.is_none();
        if cx.is_waiting_after_reboot() || !has_room && !self.all.contains_key(&question) {
            return Lookup::Refused;
        }
        let new = Progress { started: cx.now, queries: 0, due: cx.now, has_ended: false };
        match self.all.entry(question).or_insert(new) {
            Progress { has_ended: false, .. } => Lookup::Pending,
            Progress { queries: 0, .. } => Lookup::Refused,
            Progress { started, .. } => Lookup::Done(*started),
        }
    }

    /// The start of the roll call that is under way, if one is.
    pub fn roll_call(&self) -> Option<Time> {
        self.all.get(&None).filter(|it| !it.has_ended).map(|it| it.started)
    }

    /// A node has answered the roll call for the first time, so others may still be on their way.
    pub fn prolong_roll_call(&mut self, now: Time) {
        let is_last_wait = |it: &&mut Progress| it.queries == ROLL_CALL_WAITS.len();
        if let Some(progress) = self.all.get_mut(&None).filter(is_last_wait) {
            progress.due = progress.due.max(now + QUIET).min(progress.started + LONGEST);
        }
    }

    pub fn on_found(&mut self, name: Name) {
        self.all.remove(&Some(name));
    }

    pub fn next_due(&self) -> Option<Time> {
        self.all.values().filter(|it| !it.has_ended).map(|it| it.due).min()
    }

    /// Ends the lookups whose time is up, and returns the questions to flood now.
    pub fn take_due(&mut self, now: Time) -> Vec<Question> {
        let mut questions = Vec::new();
        for (question, it) in self.all.iter_mut().filter(|(_, it)| !it.has_ended && it.due <= now) {
            let end = it.started + LONGEST;
            match waits(question).get(it.queries).filter(|_| now < end) {
                None => (it.has_ended, it.due) = (true, now),
                Some(&wait) => {
                    let next = self.limit.take(now).err().unwrap_or_else(|| {
                        questions.push(question.clone());
                        it.queries += 1;
                        now + wait
                    });
                    it.due = next.min(end);
                }
            }
        }
        questions
    }
}
