//! The changes to every message that matches a search.
//!
//! Stores list the newest message first, but an entity's messages must be queued oldest first. So a
//! first pass counts the matches and notes the range of sequences that each page covers, and a
//! second reads and changes those ranges in reverse. Neither holds more than about a page.

use std::ops::Range;

use super::amend::Action;
use super::handle::Queue;
use super::scan::{Scan, ScannedMessage, span};
use super::search::Search;
use crate::ConfigError;
use crate::store::{MessageState, StoreError};

/// A change to every message that matches a search. [`Queue::bulk`] makes one.
///
/// ```
/// use idempotency_guard::queue::{Queue, Search};
/// use idempotency_guard::store::StoreError;
///
/// async fn retry_timeouts(queue: &Queue) -> Result<(), StoreError> {
///     let timeouts = queue.bulk(Search::new().tenant("acct_1").error("timed out"));
///     let preview = timeouts.clone().dry_run(true).retry_dead().await?;
///     println!("retrying {} dead letters", preview.changed);
///     timeouts.retry_dead().await?;
///     Ok(())
/// }
/// ```
///
/// Messages are changed oldest first, 200 at a time, while the queue goes on. If a call fails or is
/// dropped, some are already changed.
///
/// Each method gives an error of the kind `Config`, and changes nothing, if the search has a limit
/// or a state that the method does not act on.
#[derive(Clone, Debug)]
#[must_use]
pub struct Bulk {
    queue: Queue,
    search: Search,
    dry_run: bool,
}

/// What a [`Bulk`] change did, or in a dry run would do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BulkOutcome {
    /// How many messages were changed.
    pub changed: usize,
    /// How many matched and were left, because the change does not apply to them or because they
    /// changed meanwhile.
    pub skipped: usize,
}

impl Queue {
    /// Starts a change to every message that matches.
    pub fn bulk(&self, search: Search) -> Bulk {
        Bulk {
            queue: self.clone(),
            search,
            dry_run: false,
        }
    }

    /// Queues every present dead letter again, and returns how many there were.
    ///
    /// It goes oldest first, so that each entity's messages keep their order. If it fails, some are
    /// already queued.
    pub async fn retry_all(&self) -> Result<usize, StoreError> {
        Ok(self.bulk(Search::new()).retry_dead().await?.changed)
    }
}

impl Bulk {
    /// Whether to only count. Default: `false`.
    pub fn dry_run(self, dry_run: bool) -> Self {
        Self { dry_run, ..self }
    }

    /// Queues the dead letters again, as [`Queue::retry`] does.
    pub async fn retry_dead(&self) -> Result<BulkOutcome, StoreError> {
        self.run(Action::Retry, Some(MessageState::Dead)).await
    }

    /// Deletes the dead letters, as [`Queue::discard`] does.
    pub async fn discard_dead(&self) -> Result<BulkOutcome, StoreError> {
        self.run(Action::Discard, Some(MessageState::Dead)).await
    }

    /// Queues the processed messages again, each entity's in the order stored.
    ///
    /// The handlers that have succeeded for a message are skipped, except those in `rerun`. Such a
    /// handler gets the same [`downstream_key`](crate::queue::Delivery::downstream_key) as before,
    /// and its `mark_handled_in` succeeds once more, so its transaction is committed again.
    ///
    /// Erased messages are skipped. So are cancelled ones, unless the search asks for
    /// [`cancelled`](Search::cancelled) messages or for an event id.
    ///
    /// # Errors
    /// Of the kind `Config` if the search has no filter besides a state, or if `rerun` names a
    /// handler that neither this `Queue`'s dispatcher nor any of the messages knows.
    pub async fn replay(&self, rerun: &[&str]) -> Result<BulkOutcome, StoreError> {
        self.require_filter()?;
        let rerun: Vec<_> = rerun.iter().map(|&name| name.to_owned()).collect();
        let action = Action::Replay { rerun: &rerun };
        self.run(action, Some(MessageState::Processed)).await
    }

    /// Erases the processed messages and the dead letters, as [`Queue::erase`] does.
    ///
    /// Pending and running messages are skipped. Those that are already erased are not counted.
    ///
    /// # Errors
    /// Of the kind `Config` if the search has no filter besides a state.
    pub async fn erase(&self) -> Result<BulkOutcome, StoreError> {
        self.require_filter()?;
        self.run(Action::Erase, None).await
    }

    fn require_filter(&self) -> Result<(), ConfigError> {
        if self.search.picks_messages() {
            return Ok(());
        }
        let problem = "must name a tenant, a type, a time or the like, and not only a state";
        Err(ConfigError::new("filter", problem))
    }

    async fn run(
        &self,
        action: Action<'_>,
        state: Option<MessageState>,
    ) -> Result<BulkOutcome, StoreError> {
        let search = self.search.for_all(state)?;
        if !action.works_without_amend() && !self.queue.store().has_operator_methods() {
            return Err(StoreError::unsupported("QueueStore::amend"));
        }
        let (planned, ranges) = self.plan(action, &search).await?;
        if self.dry_run {
            return Ok(planned);
        }
        let mut log = LogOnDrop {
            bulk: self,
            action,
            changed: 0,
            failed: true,
        };
        for range in ranges.into_iter().rev() {
            let oldest_first = self.read_range(action, &search, range).await?;
            log.changed += self.queue.apply(action, &oldest_first).await?;
        }
        log.failed = false;
        Ok(BulkOutcome {
            changed: log.changed,
            skipped: planned.skipped + planned.changed.saturating_sub(log.changed),
        })
    }

    /// The first pass. The ranges come newest first.
    async fn plan(
        &self,
        action: Action<'_>,
        search: &Search,
    ) -> Result<(BulkOutcome, Vec<Range<u64>>), StoreError> {
        let mut unknown = self.queue.unknown_handlers(action.rerun());
        let mut planned = BulkOutcome::default();
        let mut ranges = Vec::new();
        let mut scan = Scan::new(&self.queue, search);
        while !scan.has_ended() {
            let mut taken = Vec::new();
            for found in scan.next_page().await? {
                let is_done = matches!(action, Action::Erase) && found.record.erased;
                if self.takes(action, &found) {
                    unknown.forget_those_of(&found.record);
                    taken.push(found);
                } else if !is_done {
                    planned.skipped += 1;
                }
            }
            planned.changed += taken.len();
            ranges.extend(span(&taken));
        }
        if planned.changed > 0 {
            unknown.refuse()?;
        }
        Ok((planned, ranges))
    }

    async fn read_range(
        &self,
        action: Action<'_>,
        search: &Search,
        range: Range<u64>,
    ) -> Result<Vec<ScannedMessage>, StoreError> {
        let mut scan = Scan::new(&self.queue, search).within(range);
        let mut taken = Vec::new();
        while !scan.has_ended() {
            taken.extend(scan.next_page().await?);
        }
        taken.retain(|found| self.takes(action, found));
        taken.reverse();
        Ok(taken)
    }

    fn takes(&self, action: Action<'_>, found: &ScannedMessage) -> bool {
        // Someone chose to stop a cancelled message, so a broad replay must not start it.
        let search = &self.search;
        let is_named = search.cancelled == Some(true) || search.stored.event_id.is_some();
        if matches!(action, Action::Replay { .. }) && found.record.cancelled && !is_named {
            return false;
        }
        action.applies_to(found)
    }
}

/// Logs a bulk change however it ends.
struct LogOnDrop<'a> {
    bulk: &'a Bulk,
    action: Action<'a>,
    changed: usize,
    failed: bool,
}

impl Drop for LogOnDrop<'_> {
    fn drop(&mut self) {
        tracing::info!(
            queue = self.bulk.queue.name(),
            operator = self.bulk.queue.operator(),
            action = self.action.name(),
            search = ?self.bulk.search,
            rerun = ?self.action.rerun(),
            count = self.changed,
            failed = self.failed,
            "an operator acted on the messages that match a search"
        );
    }
}
