//! The changes to every message that matches a search. Each makes a preview and carries it out.

use super::action::Action;
use super::confirm::BulkOutcome;
use super::handle::Queue;
use super::preview::{Preview, Subject};
use super::scan::Scan;
use super::search::Search;
use crate::ConfigError;
use crate::queue::record::MessageRecord;
use crate::store::{MessageState, StoreError};

/// A change to every message that matches a search. [`Queue::bulk`] makes one.
///
/// ```
/// use idempotency_guard::queue::{Queue, Search};
/// use idempotency_guard::store::StoreError;
///
/// async fn retry_timeouts(queue: &Queue) -> Result<usize, StoreError> {
///     let timeouts = queue.bulk(Search::new().tenant("acct_1").error("timed out"));
///     Ok(timeouts.retry_dead().await?.changed)
/// }
/// ```
///
/// Each change takes whatever matches when it is called. **If a person is to agree first, show
/// them a [`preview`](Self::preview) and confirm that.**
///
/// Messages are changed 200 at a time, while the queue goes on. If a call fails or is dropped, some
/// are already changed.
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

impl Queue {
    /// Starts a change to every message that matches.
    pub fn bulk(&self, search: Search) -> Bulk {
        Bulk {
            queue: self.clone(),
            search,
            dry_run: false,
        }
    }

    /// Queues every present dead letter again, and returns how many there were. It is short for
    /// [`Bulk::retry_dead`] with no filter.
    pub async fn retry_all(&self) -> Result<usize, StoreError> {
        Ok(self.bulk(Search::new()).retry_dead().await?.changed)
    }
}

impl Bulk {
    /// Whether to only count. Default: `false`.
    ///
    /// The count binds no later call, as a [`preview`](Self::preview) does.
    pub fn dry_run(self, dry_run: bool) -> Self {
        Self { dry_run, ..self }
    }

    /// Queues the dead letters again, as [`Queue::retry`] does, each entity's in the order stored.
    pub async fn retry_dead(&self) -> Result<BulkOutcome, StoreError> {
        self.run(Action::Retry).await
    }

    /// Deletes the dead letters, as [`Queue::discard`] does.
    pub async fn discard_dead(&self) -> Result<BulkOutcome, StoreError> {
        self.run(Action::Discard).await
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
        self.run(Action::replay(rerun)).await
    }

    /// Stops the pending messages and the dead letters, as [`Queue::cancel`] does.
    ///
    /// Messages that a live dispatcher holds are skipped, so [pause](Queue::pause) the queue first.
    /// A preview or a dry run cannot tell those from a dead one's, and counts both.
    ///
    /// # Errors
    /// Of the kind `Config` if the search has neither a filter nor a state.
    pub async fn cancel(&self) -> Result<BulkOutcome, StoreError> {
        self.run(Action::Cancel).await
    }

    /// Erases the processed messages and the dead letters, as [`Queue::erase`] does.
    ///
    /// Pending and running messages are skipped. Those that are already erased are not counted.
    ///
    /// # Errors
    /// Of the kind `Config` if the search has no filter besides a state.
    pub async fn erase(&self) -> Result<BulkOutcome, StoreError> {
        self.run(Action::Erase).await
    }

    /// Finds the messages that `action` would take, for [`Queue::confirm`], and changes nothing.
    ///
    /// # Errors
    /// As the method that does `action` at once.
    pub async fn preview(&self, action: Action) -> Result<Preview, StoreError> {
        let searches = self.searches_for(&action)?;
        if !action.works_without_amend() && !self.queue.store().has_operator_methods() {
            return Err(StoreError::unsupported("QueueStore::amend"));
        }
        let subject = Subject::Search(format!("{:?}", self.search));
        let mut preview = Preview::empty(&self.queue, action, subject);
        for search in &searches {
            let mut scan = Scan::new(&self.queue, search);
            while !scan.has_ended() {
                for found in scan.next_page().await? {
                    self.consider(&found.record, &mut preview);
                }
            }
        }
        preview.finish();
        self.queue.check_rerun(&preview).await?;
        Ok(preview)
    }

    pub(crate) async fn run(&self, action: Action) -> Result<BulkOutcome, StoreError> {
        let preview = self.preview(action).await?;
        let changed = if self.dry_run {
            preview.count()
        } else {
            self.queue.carry_out(&preview).await?.changed()
        };
        Ok(BulkOutcome::of(&preview, changed))
    }

    /// The searches that together find what `action` is about.
    fn searches_for(&self, action: &Action) -> Result<Vec<Search>, ConfigError> {
        let state = match action {
            Action::Retry | Action::Discard => Some(MessageState::Dead),
            Action::RunNow => Some(MessageState::Pending),
            Action::Replay { .. } => {
                self.require_filter()?;
                Some(MessageState::Processed)
            }
            Action::Erase => {
                self.require_filter()?;
                None
            }
            Action::Cancel => return self.searches_to_cancel(),
        };
        Ok(vec![self.search.for_all(state)?])
    }

    /// These leave out the processed messages, which can be many.
    fn searches_to_cancel(&self) -> Result<Vec<Search>, ConfigError> {
        use MessageState::{Dead, Pending, Processed, Running};
        let search = self.search.for_all(None)?;
        match search.stored.state {
            Some(Processed) => Err(ConfigError::new("state", "must not be processed")),
            Some(_) => Ok(vec![search]),
            None if search.picks_messages() => {
                let states = [Pending, Running, Dead];
                Ok(states.map(|state| search.clone().state(state)).into())
            }
            None => {
                let problem = "must name a state, a tenant, a type, a time or the like";
                Err(ConfigError::new("filter", problem))
            }
        }
    }

    fn require_filter(&self) -> Result<(), ConfigError> {
        if self.search.picks_messages() {
            return Ok(());
        }
        let problem = "must name a tenant, a type, a time or the like, and not only a state";
        Err(ConfigError::new("filter", problem))
    }

    fn consider(&self, record: &MessageRecord, preview: &mut Preview) {
        let is_done = preview.action == Action::Erase && record.erased;
        if self.takes(&preview.action, record) {
            preview.add(record);
        } else if !is_done {
            preview.skipped += 1;
        }
    }

    fn takes(&self, action: &Action, record: &MessageRecord) -> bool {
        // Someone chose to stop a cancelled message, so a broad replay must not start it.
        let search = &self.search;
        let is_named = search.cancelled == Some(true) || search.stored.event_id.is_some();
        if matches!(action, Action::Replay { .. }) && record.cancelled && !is_named {
            return false;
        }
        action.applies_to(record)
    }
}
