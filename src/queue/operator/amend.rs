//! Turns what an operator asks for into amendments, and writes them.
//!
//! A cancelled or erased message is processed, with a mark in its history. So the first release,
//! which cannot queue a processed message again, never runs one.

use super::action::Action;
use super::handle::Queue;
use super::scan::ScannedMessage;
use crate::queue::history::{AttemptHistory, Mark, Stamp};
use crate::queue::message::Message;
use crate::store::{
    Amendment, Change, LaneId, MessageId, MessageState, StoreError, StoreErrorKind,
};

/// The most amendments that a store takes in one call.
pub(super) const MAX_BATCH: usize = 200;

pub(super) fn lane_of(queue: &Queue, message: &Message) -> Option<LaneId> {
    let entity = message.entity()?;
    let lane = LaneId::derive(queue.name(), message.provider(), message.tenant(), entity);
    Some(lane)
}

impl Queue {
    /// Does `action` to messages that it applies to, given oldest first, and says for each whether
    /// it did. It leaves a message that has changed since it was read.
    pub(super) async fn apply(
        &self,
        action: &Action,
        stamp: Option<Stamp>,
        messages: &[ScannedMessage],
    ) -> Result<Vec<bool>, StoreError> {
        let mut applied = Vec::new();
        for batch in messages.chunks(MAX_BATCH) {
            let mut amendments = Vec::new();
            for found in batch {
                amendments.push(self.amendment(action, stamp, found));
            }
            if *action == Action::Erase {
                self.cancel_before_erasing(stamp, batch, &mut amendments)
                    .await?;
            }
            applied.extend(self.write(action, &amendments).await?);
            tokio::task::yield_now().await;
        }
        Ok(applied)
    }

    fn amendment(
        &self,
        action: &Action,
        stamp: Option<Stamp>,
        found: &ScannedMessage,
    ) -> Amendment {
        let change = match action {
            Action::Retry => Change::Revive,
            Action::Discard => Change::Discard,
            Action::Replay { rerun } => Change::Replay {
                lane: lane_of(self, &found.record.message),
                rerun: rerun.clone(),
            },
            Action::RunNow => Change::RunNow,
            Action::Cancel => Change::Cancel {
                retention: self.retention(found.record.message.tenant()),
            },
            Action::Erase => Change::Erase,
        };
        let mut amendment = Amendment::new(&found.stored, change);
        if let Some(mut history) = history_after(action, found) {
            if let Some(stamp) = stamp {
                history.stamp(stamp);
            }
            amendment.history = history.encode();
        }
        amendment
    }

    /// A dead letter could be revived by its sender, and would then run with no payload.
    async fn cancel_before_erasing(
        &self,
        stamp: Option<Stamp>,
        batch: &[ScannedMessage],
        erasures: &mut [Amendment],
    ) -> Result<(), StoreError> {
        let mut cancellations = Vec::new();
        for (found, erasure) in batch.iter().zip(erasures) {
            if found.stored.state == MessageState::Dead {
                let cancellation = self.amendment(&Action::Cancel, stamp, found);
                erasure.expected_state = MessageState::Processed;
                erasure.expected_history = cancellation.history.clone();
                cancellations.push(cancellation);
            }
        }
        if !cancellations.is_empty() {
            self.write(&Action::Cancel, &cancellations).await?;
        }
        Ok(())
    }

    async fn write(
        &self,
        action: &Action,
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
        action: &Action,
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
fn history_after(action: &Action, found: &ScannedMessage) -> Option<AttemptHistory> {
    let decoded = AttemptHistory::decode(&found.stored.progress.history);
    match action {
        Action::Discard => None,
        Action::Retry | Action::RunNow => decoded,
        Action::Replay { rerun } => {
            let mut history = decoded?;
            history.unmark(Mark::Cancelled);
            for handler in rerun {
                history.forget_success(handler);
            }
            Some(history)
        }
        Action::Cancel => {
            let mut history = decoded?;
            history.mark(Mark::Cancelled);
            Some(history)
        }
        Action::Erase => {
            // An error may quote the payload, and so may a history that cannot be read.
            let mut history = decoded.unwrap_or_default();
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
