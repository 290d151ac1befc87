//! What an operator is shown.

use std::mem::take;
use std::time::{Duration, SystemTime};

use super::headers;
use super::history::{Attempt, AttemptHistory, AttemptOutcome, Mark};
use super::message::Message;
use crate::store::{MessageState, Progress, StoredMessage};

/// How many of a queue's messages are in each state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Waiting for a dispatcher, for a retry, or behind another message of their entity.
    pub pending: u64,
    /// Leased to a dispatcher.
    pub running: u64,
    /// Done, and not yet purged.
    pub processed: u64,
    /// Given up on.
    pub dead: u64,
    /// The age of the oldest message that is pending or running.
    pub oldest_backlog: Option<Duration>,
}

/// A message, and what has become of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MessageRecord {
    /// The message. In a [`Page`] it has no headers and no payload.
    pub message: Message,
    /// Where it is in its life.
    pub state: MessageState,
    /// The tries used since it was stored or last retried by an operator.
    pub tries: u32,
    /// How often in that time its lease ran out, as when a process dies.
    pub recoveries: u32,
    /// When it is due, if it waits for a retry.
    pub retry_at: Option<SystemTime>,
    /// The last 100 calls of its handlers, oldest first.
    pub attempts: Vec<Attempt>,
    /// The handlers that recorded their success in their own transactions.
    pub committed: Vec<String>,
    /// Whether its attempts or headers are damaged, or come from a newer release. That makes it a
    /// dead letter.
    pub unreadable: bool,
    /// Whether it is processed only because the dispatcher that took it had no handler for it, or
    /// lacked the one that had been failing. A replay runs it.
    pub unmatched: bool,
    /// Whether it is processed only because an operator cancelled it.
    pub cancelled: bool,
    /// Whether its payload, its headers and the text of its errors have been removed.
    pub erased: bool,
    pub(super) sequence: u64,
    pub(super) progress: Progress,
}

impl MessageRecord {
    pub(super) fn new(mut stored: StoredMessage) -> Self {
        let history = AttemptHistory::decode(&stored.progress.history);
        let unreadable = history.is_none() || !headers::is_readable(&stored.headers);
        let history = history.unwrap_or_default();
        let mut record = Self {
            state: stored.state,
            tries: stored.progress.attempts,
            recoveries: stored.recoveries,
            retry_at: stored.retry_at,
            unreadable,
            unmatched: false,
            cancelled: history.has_mark(Mark::Cancelled),
            erased: history.has_mark(Mark::Erased),
            sequence: stored.sequence,
            progress: stored.progress.clone(),
            attempts: history.attempts,
            committed: take(&mut stored.committed),
            message: Message::new(stored),
        };
        record.unmatched = record.is_unmatched();
        record
    }

    /// The latest attempt, unless its handler succeeded.
    pub fn failure(&self) -> Option<&Attempt> {
        let last = self.attempts.last()?;
        let has_committed = self.committed.iter().any(|name| **name == *last.handler);
        let succeeded = last.outcome == AttemptOutcome::Succeeded || has_committed;
        (!succeeded).then_some(last)
    }

    /// This needs no mark, so it also finds the messages that the first release passed over.
    fn is_unmatched(&self) -> bool {
        if self.state != MessageState::Processed || self.cancelled || self.unreadable {
            return false;
        }
        let never_ran = self.attempts.is_empty() && self.committed.is_empty();
        never_ran || self.failure().is_some()
    }
}

/// The answer to [`Queue::search`](super::Queue::search) and [`Queue::list`](super::Queue::list).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Page {
    /// The messages, newest first. A store that bounds its search may give few or none, with `next`
    /// set.
    pub messages: Vec<MessageRecord>,
    /// The next page's [`Search::before`](super::Search::before). Absent on the last page.
    pub next: Option<u64>,
}
