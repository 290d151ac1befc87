//! Turns what an operator asks for into amendments, and writes them.
//!
//! A cancelled or erased message is processed, with a mark in its history. So the first release,
//! which cannot queue a processed message again, never runs one.

use std::collections::HashSet;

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
            applied.extend(match action {
                Action::Cancel => self.cancel_batch(stamp, batch).await?,
                Action::Erase => self.erase_batch(stamp, batch).await?,
                _ => {
                    self.write(action, &self.amendments(action, stamp, batch))
                        .await?
                }
            });
            tokio::task::yield_now().await;
        }
        Ok(applied)
    }

    fn amendments(
        &self,
        action: &Action,
        stamp: Option<Stamp>,
        batch: &[ScannedMessage],
    ) -> Vec<Amendment> {
        let amend = |found| self.amendment(action, stamp, found);
        batch.iter().map(amend).collect()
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

    /// Cancelling a message lets its entity's next one run, and a store may apply a batch piece by
    /// piece. So each entity's oldest message goes after the others.
    async fn cancel_batch(
        &self,
        stamp: Option<Stamp>,
        batch: &[ScannedMessage],
    ) -> Result<Vec<bool>, StoreError> {
        let mut lanes = HashSet::new();
        let (oldest, later): (Vec<_>, Vec<_>) = batch.iter().partition(|found| {
            lane_of(self, &found.record.message).is_none_or(|lane| lanes.insert(lane))
        });
        let mut cancelled = self.cancel_together(stamp, &later).await?;
        cancelled.extend(self.cancel_together(stamp, &oldest).await?);
        let is_cancelled = |found: &ScannedMessage| cancelled.contains(&found.stored.id);
        Ok(batch.iter().map(is_cancelled).collect())
    }

    /// A running message is first taken from its dispatcher, which works only if that has died.
    async fn cancel_together(
        &self,
        stamp: Option<Stamp>,
        messages: &[&ScannedMessage],
    ) -> Result<HashSet<MessageId>, StoreError> {
        let mut reclaims = Vec::new();
        let mut cancellations = Vec::new();
        for found in messages {
            let mut cancellation = self.amendment(&Action::Cancel, stamp, found);
            if found.stored.state == MessageState::Running {
                reclaims.push(Amendment::new(&found.stored, Change::Reclaim));
                cancellation.expected_state = MessageState::Pending;
            }
            cancellations.push(cancellation);
        }
        match self.write(&Action::Cancel, &reclaims).await {
            // A store that was written for the second release does not know this change.
            Err(error) if error.kind() == StoreErrorKind::Rejected => {
                tracing::warn!(%error, "could not take running messages from their dispatchers");
            }
            answer => drop(answer?),
        }
        let applied = self.write(&Action::Cancel, &cancellations).await?;
        let cancelled = cancellations.iter().zip(applied);
        Ok(cancelled
            .filter_map(|(one, is_applied)| is_applied.then_some(one.id))
            .collect())
    }

    /// A dead letter is cancelled first. Its sender could revive it, to run with no payload.
    async fn erase_batch(
        &self,
        stamp: Option<Stamp>,
        batch: &[ScannedMessage],
    ) -> Result<Vec<bool>, StoreError> {
        let mut erasures = self.amendments(&Action::Erase, stamp, batch);
        let mut cancellations = Vec::new();
        for (found, erasure) in batch.iter().zip(&mut erasures) {
            if found.stored.state == MessageState::Dead {
                let cancellation = self.amendment(&Action::Cancel, stamp, found);
                erasure.expected_state = MessageState::Processed;
                erasure.expected_history = cancellation.history.clone();
                cancellations.push(cancellation);
            }
        }
        self.write(&Action::Cancel, &cancellations).await?;
        self.write(&Action::Erase, &erasures).await
    }

    async fn write(
        &self,
        action: &Action,
        amendments: &[Amendment],
    ) -> Result<Vec<bool>, StoreError> {
        if amendments.is_empty() {
            return Ok(Vec::new());
        }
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
