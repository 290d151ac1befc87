//! An operator's change to a message that no live dispatcher holds.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;

use super::message::{LaneId, MessageId, MessageState, StoredMessage};

/// A change to one message, to be made only if the message is still as it was read.
///
/// See [`QueueStore::amend`](super::QueueStore::amend).
#[derive(Clone)]
#[non_exhaustive]
pub struct Amendment {
    /// The message.
    pub id: MessageId,
    /// The state that it must be in. It is always one that [`change`](Self::change) starts from.
    pub expected_state: MessageState,
    /// The history that it must have, byte for byte. It may be empty.
    pub expected_history: Bytes,
    /// What happens to it.
    pub change: Change,
    /// Its history afterwards, which is opaque and may be empty.
    pub history: Bytes,
}

impl Amendment {
    /// A change to `message` that keeps its history.
    pub fn new(message: &StoredMessage, change: Change) -> Self {
        Self {
            id: message.id,
            expected_state: message.state,
            expected_history: message.progress.history.clone(),
            change,
            history: message.progress.history.clone(),
        }
    }
}

impl fmt::Debug for Amendment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Amendment")
            .field("id", &self.id)
            .field("expected_state", &self.expected_state)
            .field("change", &self.change)
            .finish_non_exhaustive()
    }
}

/// What an [`Amendment`] does. Whatever a variant does not mention stays as it is.
///
/// A store answers a variant that it does not know with a `Rejected` error, and leaves the message
/// as it is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// A dead letter becomes pending, as by [`revive`](super::QueueStore::revive).
    Revive,
    /// A dead letter is deleted, as by [`discard`](super::QueueStore::discard).
    Discard,
    /// A processed message becomes pending, and is no longer purged.
    ///
    /// It joins its lane as a revived message does, and is due if nothing is ahead of it. Its
    /// attempts and recoveries return to zero. It keeps its sequence.
    Replay {
        /// The lane that its labels give, for a store that no longer knows the lane with which the
        /// message was enqueued. One that knows keeps to that, even if it was none.
        lane: Option<LaneId>,
        /// The handlers to remove from [`StoredMessage::committed`], where they are in it.
        rerun: Vec<String>,
    },
    /// A pending message that has a [`retry_at`](StoredMessage::retry_at) becomes due now.
    ///
    /// Afterwards its `retry_at` has come, or is absent. The amendment is not applied to a message
    /// that has none, so a follower never overtakes its head.
    RunNow,
    /// A pending message or a dead letter becomes processed, without running.
    ///
    /// It leaves its lane, whether it is the head or a follower. If it was the head, the lane
    /// passes on. It has no `retry_at` afterwards.
    Cancel {
        /// How long until it may be purged: at most 10 years.
        retention: Duration,
    },
    /// A processed message's headers and payload become empty.
    ///
    /// The store keeps no copy that it could read again. The message still stops duplicates, and
    /// is purged when it would have been.
    Erase,
    /// A running message whose lease is over becomes pending and due, as if a fetch had taken it
    /// over and handed it back.
    ///
    /// So it gains a recovery, stays the head of its lane, and is lost to its former owner. The
    /// amendment is not applied while the lease runs, or while a handler's open transaction has the
    /// row locked. It does not wait for that lock.
    Reclaim,
}
