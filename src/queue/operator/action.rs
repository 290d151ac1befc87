//! What an operator can do to a message.

use crate::queue::record::MessageRecord;
use crate::store::MessageState;

/// A change to make to messages. See [`Bulk::preview`](super::Bulk::preview).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// As [`Queue::retry`](super::Queue::retry).
    Retry,
    /// As [`Queue::discard`](super::Queue::discard).
    Discard,
    /// As [`Bulk::replay`](super::Bulk::replay).
    Replay {
        /// The handlers to run again though they have succeeded.
        rerun: Vec<String>,
    },
    /// As [`Queue::run_now`](super::Queue::run_now).
    RunNow,
    /// As [`Queue::cancel`](super::Queue::cancel).
    Cancel,
    /// As [`Queue::erase`](super::Queue::erase).
    Erase,
}

impl Action {
    pub(super) fn replay(rerun: &[&str]) -> Self {
        let rerun = rerun.iter().map(|&name| name.to_owned()).collect();
        Self::Replay { rerun }
    }

    pub(super) fn rerun(&self) -> &[String] {
        match self {
            Self::Replay { rerun } => rerun,
            _ => &[],
        }
    }

    /// Its name in the log, and in a preview's bytes.
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Retry => "retry",
            Self::Discard => "discard",
            Self::Replay { .. } => "replay",
            Self::RunNow => "run-now",
            Self::Cancel => "cancel",
            Self::Erase => "erase",
        }
    }

    pub(super) fn named(name: &str, rerun: Vec<String>) -> Option<Self> {
        let all = [
            Self::Retry,
            Self::Discard,
            Self::Replay { rerun },
            Self::RunNow,
            Self::Cancel,
            Self::Erase,
        ];
        all.into_iter().find(|action| action.name() == name)
    }

    /// Whether a store of the first release can do it.
    pub(super) fn works_without_amend(&self) -> bool {
        matches!(self, Self::Retry | Self::Discard)
    }

    pub(crate) fn applies_to(&self, record: &MessageRecord) -> bool {
        let is_dead = record.state == MessageState::Dead;
        let is_pending = record.state == MessageState::Pending;
        let is_processed = record.state == MessageState::Processed;
        match self {
            Self::Retry | Self::Discard => is_dead,
            Self::Replay { .. } => is_processed && !record.erased && !record.unreadable,
            Self::RunNow => is_pending && record.retry_at.is_some(),
            // Only the store can tell whether a running message's lease is over.
            Self::Cancel => !is_processed,
            Self::Erase => (is_processed && !record.erased) || is_dead,
        }
    }
}
