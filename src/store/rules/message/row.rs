//! What is stored of a message, and how a rule changes it.

use crate::store::rules::Time;
use crate::store::{MessageState, OwnerToken, Progress, StoredMessage};

/// The part of a message that changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MessageRow {
    /// Where it is in its life.
    pub stage: Stage,
    /// As [`StoredMessage::progress`].
    pub progress: Progress,
    /// As [`StoredMessage::recoveries`].
    pub recoveries: u32,
    /// As [`StoredMessage::committed`].
    pub committed: Vec<String>,
}

/// A [`MessageState`], with what the message is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// Pending, behind the head of its lane.
    Following,
    /// Pending, and able to run.
    Ready {
        /// When it became able to run.
        since: Time,
    },
    /// Pending, after a try.
    Retrying {
        /// When it may run again.
        due: Time,
    },
    /// Leased to a dispatcher.
    Running {
        /// The owner of the fetch that returned it.
        owner: OwnerToken,
        /// From when another fetch may take it.
        lease_ends: Time,
    },
    /// Done.
    Processed {
        /// From when it may be purged.
        expires_at: Time,
    },
    /// Given up on.
    Dead {
        /// Whether it is still the head of its lane.
        holds_lane: bool,
    },
}

/// What a rule asks the store to write.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum MessageWrite {
    /// Nothing.
    None,
    /// This row, in place of any that is stored.
    Put(MessageRow),
    /// As `Put`, and the headers and the payload become empty.
    Erase(MessageRow),
    /// The whole message is deleted.
    Delete,
}

impl MessageRow {
    /// Copies the row into `message`. The store sets `retry_at`, from [`Stage::retry_at`].
    pub fn describe(self, message: &mut StoredMessage) {
        message.state = self.stage.state();
        message.progress = self.progress;
        message.recoveries = self.recoveries;
        message.committed = self.committed;
    }
}

impl Stage {
    /// The state that users see.
    pub fn state(self) -> MessageState {
        match self {
            Self::Following | Self::Ready { .. } | Self::Retrying { .. } => MessageState::Pending,
            Self::Running { .. } => MessageState::Running,
            Self::Processed { .. } => MessageState::Processed,
            Self::Dead { .. } => MessageState::Dead,
        }
    }

    /// From when a fetch may take the message, if the time alone stands in its way. A store fetches
    /// in this order.
    pub fn ready_at(self) -> Option<Time> {
        match self {
            Self::Ready { since } => Some(since),
            Self::Retrying { due } => Some(due),
            Self::Running { lease_ends, .. } => Some(lease_ends),
            Self::Following | Self::Processed { .. } | Self::Dead { .. } => None,
        }
    }

    /// When the message is due, if it waits for a retry.
    pub fn retry_at(self) -> Option<Time> {
        match self {
            Self::Retrying { due } => Some(due),
            _ => None,
        }
    }

    /// From when the message may be purged, if it is processed.
    pub fn expires_at(self) -> Option<Time> {
        match self {
            Self::Processed { expires_at } => Some(expires_at),
            _ => None,
        }
    }

    /// Whether the message is the head of its lane, if it has one.
    pub fn is_head(self) -> bool {
        match self {
            Self::Ready { .. } | Self::Retrying { .. } | Self::Running { .. } => true,
            Self::Dead { holds_lane } => holds_lane,
            Self::Following | Self::Processed { .. } => false,
        }
    }

    /// Whether the message is running under `owner`, even if the lease has run out.
    pub fn is_owned_by(self, owner: OwnerToken) -> bool {
        matches!(self, Self::Running { owner: holder, .. } if holder == owner)
    }
}

impl MessageWrite {
    /// Whether anything is written.
    pub fn changes_anything(&self) -> bool {
        !matches!(self, Self::None)
    }

    /// Whether the lane passes on when this is written to a message that was at the stage `before`.
    pub fn frees_lane(&self, before: Stage) -> bool {
        let stays_head = match self {
            Self::None => true,
            Self::Put(row) | Self::Erase(row) => row.stage.is_head(),
            Self::Delete => false,
        };
        before.is_head() && !stays_head
    }
}
