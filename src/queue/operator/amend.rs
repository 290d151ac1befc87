//! Turns what an operator asks for into amendments, and writes them.
//!
//! A cancelled or erased message is processed, with a mark in its history. So release 0.1.0, which
//! cannot queue a processed message again, never runs one.

use super::handle::Queue;
use super::scan::ScannedMessage;
use crate::queue::history::{AttemptHistory, Mark};
use crate::queue::message::Message;
use crate::store::{
    Amendment, Change, LaneId, MessageId, MessageState, StoreError, StoreErrorKind,
};

/// The most amendments that a store takes in one call.
const MAX_BATCH: usize = 200;

#[derive(Clone, Copy)]
pub(super) enum Action<'a> {
    Retry,
    Discard,
    Replay { rerun: &'a [String] },
    RunNow,
    Cancel,
    Erase,
}

impl<'a> Action<'a> {
    pub(super) fn rerun(self) -> &'a [String] {
        match self {
            Self::Replay { rerun } => rerun,
            _ => &[],
        }
    }

    /// Its name in the log.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Retry => "retry",
            Self::Discard => "discard",
            Self::Replay { .. } => "replay",
            Self::RunNow => "run-now",
            Self::Cancel => "cancel",
            Self::Erase => "erase",
        }
    }

    /// Whether a store of the first release can do it.
    pub(super) fn works_without_amend(self) -> bool {
        matches!(self, Self::Retry | Self::Discard)
    }

    pub(super) fn applies_to(self, found: &ScannedMessage) -> bool {
        let record = &found.record;
        let is_dead = record.state == MessageState::Dead;
        let is_pending = record.state == MessageState::Pending;
        let is_processed = record.state == MessageState::Processed;
        match self {
            Self::Retry | Self::Discard => is_dead,
            Self::Replay { .. } => is_processed && !record.erased && !record.unreadable,
            Self::RunNow => is_pending && record.retry_at.is_some(),
            Self::Cancel => is_pending || is_dead,
            Self::Erase => (is_processed && !record.erased) || is_dead,
        }
    }
}

pub(super) fn lane_of(queue: &Queue, message: &Message) -> Option<LaneId> {
    let entity = message.entity()?;
    let lane = LaneId::derive(queue.name(), message.provider(), message.tenant(), entity);
    Some(lane)
}

impl Queue {
    /// Does `action` to messages that it applies to, given oldest first, and returns how many it
    /// changed. It leaves a message that has changed since it was read.
    pub(super) async fn apply(
        &self,
        action: Action<'_>,
        messages: &[ScannedMessage],
    ) -> Result<usize, StoreError> {
        let mut changed = 0;
        for batch in messages.chunks(MAX_BATCH) {
            let mut amendments = Vec::new();
            for found in batch {
                amendments.push(self.amendment(action, found));
            }
            if let Action::Erase = action {
                self.cancel_before_erasing(batch, &mut amendments).await?;
            }
            let applied = self.write(action, &amendments).await?;
            changed += applied.into_iter().filter(|&applied| applied).count();
            tokio::task::yield_now().await;
        }
        Ok(changed)
    }

    fn amendment(&self, action: Action<'_>, found: &ScannedMessage) -> Amendment {
        let change = match action {
            Action::Retry => Change::Revive,
            Action::Discard => Change::Discard,
            Action::Replay { rerun } => Change::Replay {
                lane: lane_of(self, &found.record.message),
                rerun: rerun.to_vec(),
            },
            Action::RunNow => Change::RunNow,
            Action::Cancel => Change::Cancel {
                retention: self.retention(found.record.message.tenant()),
            },
            Action::Erase => Change::Erase,
        };
        let mut amendment = Amendment::new(&found.stored, change);
        if let Some(history) = history_after(action, found) {
            amendment.history = history.encode();
        }
        amendment
    }

    /// A dead letter could be revived by its sender, and would then run with no payload.
    async fn cancel_before_erasing(
        &self,
        batch: &[ScannedMessage],
        erasures: &mut [Amendment],
    ) -> Result<(), StoreError> {
        let mut cancellations = Vec::new();
        for (found, erasure) in batch.iter().zip(erasures) {
            if found.stored.state == MessageState::Dead {
                let cancellation = self.amendment(Action::Cancel, found);
                erasure.expected_state = MessageState::Processed;
                erasure.expected_history = cancellation.history.clone();
                cancellations.push(cancellation);
            }
        }
        if !cancellations.is_empty() {
            self.write(Action::Cancel, &cancellations).await?;
        }
        Ok(())
    }

    async fn write(
        &self,
        action: Action<'_>,
        amendments: &[Amendment],
    ) -> Result<Vec<bool>, StoreError> {
        match self.store().amend(self.name(), amendments).await {
            Err(error) if error.kind() == StoreErrorKind::Unsupported => {}
            answer => return answer,
        }
        let mut applied = Vec::new();
        for amendment in amendments {
            applied.push(self.apply_unconditionally(action, amendment.id).await?);
        }
        Ok(applied)
    }

    /// Retries or discards a dead letter whatever its history is, as every store can.
    pub(super) async fn apply_unconditionally(
        &self,
        action: Action<'_>,
        id: MessageId,
    ) -> Result<bool, StoreError> {
        match action {
            Action::Retry => self.store().revive(self.name(), id).await,
            Action::Discard => self.store().discard(self.name(), id).await,
            _ => Err(StoreError::unsupported("QueueStore::amend")),
        }
    }
}

/// Gives `None` if the stored bytes stay as they are.
fn history_after(action: Action<'_>, found: &ScannedMessage) -> Option<AttemptHistory> {
    let decode = || AttemptHistory::decode(&found.stored.progress.history);
    match action {
        Action::Retry | Action::Discard | Action::RunNow => None,
        Action::Replay { rerun } => {
            let mut history = decode()?;
            history.unmark(Mark::Cancelled);
            for handler in rerun {
                history.forget_success(handler);
            }
            Some(history)
        }
        Action::Cancel => {
            let mut history = decode()?;
            history.mark(Mark::Cancelled);
            Some(history)
        }
        Action::Erase => {
            // An error may quote the payload, and so may a history that cannot be read.
            let mut history = decode().unwrap_or_default();
            for attempt in &mut history.attempts {
                attempt.error = None;
            }
            if found.stored.state == MessageState::Dead {
                history.mark(Mark::Cancelled);
            }
            history.mark(Mark::Erased);
            Some(history)
        }
    }
}
