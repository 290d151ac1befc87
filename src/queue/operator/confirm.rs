//! Carries out a preview. Every change to more than one message comes through here.
//!
//! A message is changed only while it has the version that was shown, and the store compares that
//! in the same step as it writes. The write leaves the preview's stamp in the message's history. So
//! a second confirmation finds nothing left to change, and can count what the first one did.

use std::collections::HashMap;

use super::action::Action;
use super::amend::MAX_BATCH;
use super::handle::Queue;
use super::preview::{Preview, Shown, Subject};
use super::scan::ScannedMessage;
use crate::ConfigError;
use crate::queue::history::AttemptHistory;
use crate::store::{MessageState, StoreError};

/// A write that was not applied may have lost to its twin, so its message is read again.
const MAX_READS: usize = 3;

/// What a [`Bulk`](super::Bulk) change or a [confirmation](Queue::confirm) did, or what a dry run
/// would do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BulkOutcome {
    /// How many messages were changed.
    pub changed: usize,
    /// How many matched and were left, because the change does not apply to them or because they
    /// changed meanwhile.
    pub skipped: usize,
}

impl BulkOutcome {
    pub(super) fn of(preview: &Preview, changed: usize) -> Self {
        let skipped = preview.skipped.saturating_add(preview.count() - changed);
        Self { changed, skipped }
    }
}

/// What became of a preview's messages. The rest were left.
#[derive(Clone, Copy, Default)]
pub(super) struct Carried {
    /// Changed by this call.
    written: usize,
    /// Changed already under the preview's stamp.
    stamped: usize,
    /// No longer in the store.
    gone: usize,
}

impl Carried {
    pub(super) fn changed(self) -> usize {
        self.written + self.stamped
    }
}

/// What a message that was shown is now.
enum Verdict {
    Due,
    Done,
    Changed,
}

fn judge(preview: &Preview, shown: Shown, found: &ScannedMessage) -> Verdict {
    let record = &found.record;
    // A preview is not signed, and both the log and an authoriser go by its subject.
    if matches!(preview.subject, Subject::Message(id) if id != record.message.id()) {
        return Verdict::Changed;
    }
    if shown.is_still(record) && preview.action.applies_to(record) {
        return Verdict::Due;
    }
    let history = AttemptHistory::decode(&record.progress.history);
    if !history.is_some_and(|history| history.has_stamp(preview.stamp)) {
        return Verdict::Changed;
    }
    // Erasing a dead letter takes two writes, of which only the first may have been made.
    if preview.action == Action::Erase && preview.action.applies_to(record) && record.cancelled {
        return Verdict::Due;
    }
    if preview.action == Action::Erase && !record.erased {
        return Verdict::Changed;
    }
    Verdict::Done
}

impl Queue {
    /// Does a preview's action to those of its messages that are still as they were shown.
    ///
    /// It takes no message that began to match later. One that has run or been changed since is
    /// skipped, even if it is back in the same state.
    ///
    /// A preview acts once, however often and from however many processes it is confirmed. So after
    /// an error, confirm it again. Each answer counts all that the preview has changed, except
    /// messages that a later preview or bulk change has changed again. A dead letter that is gone
    /// counts as discarded.
    ///
    /// A store without `amend` compares and writes in two steps, and counts what an earlier
    /// confirmation retried as skipped.
    ///
    /// # Errors
    /// Of the kind `Config` if the preview is of another queue.
    pub async fn confirm(&self, preview: &Preview) -> Result<BulkOutcome, StoreError> {
        if preview.queue != self.name() {
            return Err(ConfigError::new("preview", "is of another queue").into());
        }
        let carried = self.carry_out(preview).await?;
        let mut changed = carried.changed();
        if preview.action == Action::Discard {
            changed += carried.gone;
        }
        Ok(BulkOutcome::of(preview, changed))
    }

    pub(super) async fn carry_out(&self, preview: &Preview) -> Result<Carried, StoreError> {
        let mut log = LogOnDrop {
            queue: self,
            preview,
            carried: Carried::default(),
            failed: true,
        };
        // An entity's messages must be queued oldest first. They must be cancelled newest first,
        // since each cancellation lets the next message run.
        let mut batches: Vec<_> = preview.shown.chunks(MAX_BATCH).collect();
        if preview.action == Action::Cancel {
            batches.reverse();
        }
        for batch in batches {
            self.carry_out_batch(preview, batch, &mut log.carried)
                .await?;
        }
        log.failed = false;
        Ok(log.carried)
    }

    async fn carry_out_batch(
        &self,
        preview: &Preview,
        batch: &[Shown],
        carried: &mut Carried,
    ) -> Result<(), StoreError> {
        let mut open = batch.to_vec();
        for _ in 0..MAX_READS {
            let mut now = self.read_shown(&preview.action, &open).await?;
            let mut due = Vec::new();
            let mut messages = Vec::new();
            for shown in open.drain(..) {
                let Some(found) = now.remove(&shown.sequence) else {
                    carried.gone += 1;
                    continue;
                };
                match judge(preview, shown, &found) {
                    Verdict::Due => {
                        due.push(shown);
                        messages.push(found);
                    }
                    Verdict::Done => carried.stamped += 1,
                    Verdict::Changed => {}
                }
            }
            let stamp = Some(preview.stamp);
            let applied = self.apply(&preview.action, stamp, &messages).await?;
            for (shown, is_applied) in due.into_iter().zip(applied) {
                if is_applied {
                    carried.written += 1;
                } else {
                    open.push(shown);
                }
            }
            if open.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// The messages as they are now, by their sequences.
    async fn read_shown(
        &self,
        action: &Action,
        shown: &[Shown],
    ) -> Result<HashMap<u64, ScannedMessage>, StoreError> {
        let mut wanted: Vec<_> = shown.iter().map(|one| one.sequence).collect();
        let mut found = HashMap::new();
        // Dead letters lie far apart in the queue, and side by side in a listing of their state.
        if matches!(action, Action::Retry | Action::Discard) {
            found = self.reread(&wanted, Some(MessageState::Dead)).await?;
            wanted.retain(|sequence| !found.contains_key(sequence));
        }
        found.extend(self.reread(&wanted, None).await?);
        Ok(found)
    }

    /// Refuses a handler to run again that neither a local dispatcher nor any of the preview's
    /// messages knows.
    pub(crate) async fn check_rerun(&self, preview: &Preview) -> Result<(), StoreError> {
        if preview.shown.is_empty() {
            return Ok(());
        }
        let mut unknown = self.unknown_handlers(preview.action.rerun());
        for batch in preview.shown.chunks(MAX_BATCH).rev() {
            if unknown.is_empty() {
                break;
            }
            for found in self.read_shown(&preview.action, batch).await?.values() {
                unknown.forget_those_of(&found.record);
            }
        }
        Ok(unknown.refuse()?)
    }
}

/// Logs a confirmation however it ends.
struct LogOnDrop<'a> {
    queue: &'a Queue,
    preview: &'a Preview,
    carried: Carried,
    failed: bool,
}

impl Drop for LogOnDrop<'_> {
    fn drop(&mut self) {
        let action = &self.preview.action;
        match &self.preview.subject {
            Subject::Message(id) if self.failed || self.carried.written > 0 => {
                self.queue.log_change(action, *id, self.failed);
            }
            Subject::Message(_) => {}
            Subject::Search(search) => tracing::info!(
                queue = self.queue.name(),
                operator = self.queue.operator(),
                action = action.name(),
                search = %search,
                rerun = ?action.rerun(),
                count = self.carried.written,
                failed = self.failed,
                "an operator acted on the messages that match a search"
            ),
        }
    }
}
