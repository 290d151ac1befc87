//! The changes to one message, and the pause. Each leaves a line in the log.

use super::action::Action;
use super::handle::Queue;
use super::scan::ScannedMessage;
use crate::store::{MessageId, StoreError, StoreErrorKind};

/// How often a message is read again because a dispatcher changed it in between.
const MAX_TRIES: usize = 5;

impl Queue {
    /// Queues a dead letter again, with a full set of retries, and says whether there was one.
    ///
    /// The handlers that have succeeded for it are still skipped.
    pub async fn retry(&self, id: MessageId) -> Result<bool, StoreError> {
        self.change(Action::Retry, id).await
    }

    /// Deletes a dead letter for good, and says whether there was one. A later redelivery counts as
    /// new.
    pub async fn discard(&self, id: MessageId) -> Result<bool, StoreError> {
        self.change(Action::Discard, id).await
    }

    /// Queues a processed message again, as [`Bulk::replay`](super::Bulk::replay) does, and says
    /// whether there was one. A cancelled message can be replayed, and an erased one cannot.
    ///
    /// # Errors
    /// Of the kind `Config` if `rerun` names a handler that is not known.
    pub async fn replay(&self, id: MessageId, rerun: &[&str]) -> Result<bool, StoreError> {
        let action = Action::replay(rerun);
        let mut unknown = self.unknown_handlers(action.rerun());
        if !unknown.is_empty()
            && let Some(record) = self.get(id).await?
        {
            unknown.forget_those_of(&record);
            unknown.refuse()?;
        }
        self.change(action, id).await
    }

    /// Makes a message that waits for a retry due now, and says whether there was one.
    pub async fn run_now(&self, id: MessageId) -> Result<bool, StoreError> {
        self.change(Action::RunNow, id).await
    }

    /// Stops a pending message or a dead letter for good, and says whether there was one. A
    /// running message is stopped too if its lease is over, as when its worker has died.
    ///
    /// Its entity's later messages go on. It is kept as a processed message that is
    /// [cancelled](crate::queue::MessageRecord::cancelled), so it stops duplicates and can be
    /// replayed. It is kept for the retention of the dispatcher that was made with this `Queue`
    /// and takes its tenant, or else for 30 days.
    pub async fn cancel(&self, id: MessageId) -> Result<bool, StoreError> {
        self.change(Action::Cancel, id).await
    }

    /// Removes for good a message's payload, its headers and the text of its errors, and says
    /// whether it did. Its labels stay, and it still stops duplicates.
    ///
    /// A dead letter is cancelled too, since it can no longer run. A message that is pending,
    /// running or already erased is left as it is.
    pub async fn erase(&self, id: MessageId) -> Result<bool, StoreError> {
        self.change(Action::Erase, id).await
    }

    /// Stops every dispatcher of this queue from starting handlers, within 2 seconds and until
    /// [`resume`](Self::resume). Running handlers finish, and new messages are still stored.
    ///
    /// A dispatcher of the first release does not know of the pause, and goes on.
    pub async fn pause(&self) -> Result<(), StoreError> {
        self.set_paused("pause", true).await
    }

    /// Ends a pause.
    pub async fn resume(&self) -> Result<(), StoreError> {
        self.set_paused("resume", false).await
    }

    /// Whether the queue is paused.
    pub async fn is_paused(&self) -> Result<bool, StoreError> {
        self.store().is_paused(self.name()).await
    }

    async fn set_paused(&self, action: &str, paused: bool) -> Result<(), StoreError> {
        let answer = self.store().set_paused(self.name(), paused).await;
        tracing::info!(
            queue = self.name(),
            operator = self.operator(),
            action,
            failed = answer.is_err(),
            "an operator acted on a queue"
        );
        answer
    }

    async fn change(&self, action: Action, id: MessageId) -> Result<bool, StoreError> {
        let answer = self.read_and_apply(&action, id).await;
        // A call that failed is logged too, since it may have been applied.
        if !matches!(answer, Ok(false)) {
            self.log_change(&action, id, answer.is_err());
        }
        answer
    }

    async fn read_and_apply(&self, action: &Action, id: MessageId) -> Result<bool, StoreError> {
        if action.works_without_amend() && !self.store().has_operator_methods() {
            return self.apply_unconditionally(action, id).await;
        }
        for _ in 0..MAX_TRIES {
            let found = match self.store().get(self.name(), id).await {
                // Discarding is the cure for a record that cannot be read.
                Err(error)
                    if error.kind() == StoreErrorKind::Corrupt && action.works_without_amend() =>
                {
                    return self.apply_unconditionally(action, id).await;
                }
                answer => answer?.map(ScannedMessage::new),
            };
            let Some(found) = found.filter(|found| action.applies_to(&found.record)) else {
                break;
            };
            if self.apply(action, None, &[found]).await? == [true] {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn log_change(&self, action: &Action, id: MessageId, failed: bool) {
        tracing::info!(
            queue = self.name(),
            operator = self.operator(),
            action = action.name(),
            message_id = %id,
            rerun = ?action.rerun(),
            failed,
            "an operator acted on a message"
        );
    }
}
