//! The store that lives in one process.

mod budget;
mod clock;
mod header;
mod key_record;
mod keys;
mod pages;
#[cfg(feature = "queue")]
mod queue;
#[cfg(feature = "queue")]
mod queue_store;
mod segment;

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use self::budget::Budget;
use self::clock::Clock;
use self::keys::KeyTable;
use super::rules::key::Action;
use super::{
    Claim, ClaimOutcome, KeyPage, KeyRecord, KeyStore, RecordKind, Store, StoreError,
    StoreErrorKind, StoreKey, WriteOutcome, async_trait,
};
use crate::ConfigError;

const DEFAULT_MAX_BYTES: usize = 512 << 20;

/// Keeps keys and messages in this process's memory. Clones share them.
///
/// Everything is lost when the process ends, and other processes see none of it. So it suits tests,
/// one instance that can afford to run a retry again after a restart, and the cache of a
/// [`TieredStore`](crate::TieredStore).
///
/// # When it is full
/// Keys and messages share one [budget](MemoryStoreBuilder::max_bytes). Once that is spent, the
/// store drops what has expired, and then refuses new keys and messages as
/// [`StoreErrorKind::Full`]. It never drops a live record, and replays, takeovers, completions and
/// settlements go on. Processed messages count until their retention ends, so give a busy inbox its
/// own store if it must not crowd out the guard's keys.
///
/// A purge hands memory back to the allocator, which may keep it for new records rather than shrink
/// the process.
///
/// ```
/// use idempotency_guard::MemoryStore;
///
/// let store = MemoryStore::builder().max_bytes(64 << 20).build()?;
/// assert_eq!(store.used_bytes(), 0);
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[derive(Clone)]
pub struct MemoryStore(Arc<Shared>);

struct Shared {
    clock: Clock,
    budget: Arc<Budget>,
    keys: KeyTable,
    #[cfg(feature = "queue")]
    queues: queue_store::Queues,
}

impl MemoryStore {
    /// An empty store with a budget of 512 MiB.
    pub fn new() -> Self {
        Self::empty(DEFAULT_MAX_BYTES)
    }

    /// Starts a store with other options.
    pub fn builder() -> MemoryStoreBuilder {
        MemoryStoreBuilder {
            max_bytes: DEFAULT_MAX_BYTES,
        }
    }

    /// How much of the budget is spent, counting expired records that have not been purged yet.
    pub fn used_bytes(&self) -> usize {
        self.0.budget.used()
    }

    fn empty(max_bytes: usize) -> Self {
        let budget = Arc::new(Budget::new(max_bytes));
        Self(Arc::new(Shared {
            clock: Clock::new(),
            keys: KeyTable::new(budget.clone()),
            budget,
            #[cfg(feature = "queue")]
            queues: queue_store::Queues::default(),
        }))
    }

    fn write(&self, claim: &Claim, action: &Action) -> WriteOutcome {
        self.0.keys.write(claim, action, self.0.clock.now())
    }

    /// Repeats a write that finds no room for as long as expired records can make some.
    fn admit<T>(&self, mut write: impl FnMut() -> Option<T>) -> Result<T, StoreError> {
        loop {
            if let Some(outcome) = write() {
                return Ok(outcome);
            }
            if !self.reclaim() {
                // Another thread may have just reclaimed the last expired records.
                return write().ok_or_else(|| {
                    let problem = format!(
                        "live records fill the `max_bytes` of {}",
                        self.0.budget.limit()
                    );
                    StoreError::new(StoreErrorKind::Full, problem)
                });
            }
        }
    }

    /// Does a bounded share of purging, and says whether there was any to do.
    fn reclaim(&self) -> bool {
        let now = self.0.clock.now();
        let swept = self.0.keys.sweep_next(now, usize::MAX).is_some();
        #[cfg(feature = "queue")]
        let swept = swept || self.sweep_messages(now, usize::MAX).is_some();
        swept
    }
}

impl Default for MemoryStore {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for MemoryStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStore")
            .field("used_bytes", &self.used_bytes())
            .field("max_bytes", &self.0.budget.limit())
            .finish_non_exhaustive()
    }
}

/// The options of a [`MemoryStore`].
#[derive(Clone, Debug)]
#[must_use]
pub struct MemoryStoreBuilder {
    max_bytes: usize,
}

impl MemoryStoreBuilder {
    /// The memory that records may take. Default: 512 MiB. Too little refuses new keys and
    /// messages.
    ///
    /// A key counts as its saved response plus 200 bytes. A message counts as its content and
    /// history plus 800 bytes, until it is purged or discarded. The outcome of work that has
    /// already started is always saved, so the store can exceed the budget by the responses and
    /// histories of that work.
    ///
    /// Responses of up to about 900 bytes share pages, whose gaps do not count. Allow a tenth and a
    /// few MiB more for them, or a third if keys with very different lifetimes are mixed.
    pub fn max_bytes(mut self, max_bytes: usize) -> Self {
        self.max_bytes = max_bytes;
        self
    }

    /// Creates the store.
    ///
    /// # Errors
    /// If `max_bytes` is zero.
    pub fn build(self) -> Result<MemoryStore, ConfigError> {
        ConfigError::check_nonzero("max_bytes", self.max_bytes)?;
        Ok(MemoryStore::empty(self.max_bytes))
    }
}

#[async_trait]
impl Store for MemoryStore {
    async fn health(&self) -> Result<(), StoreError> {
        let budget = &self.0.budget;
        let has_room = || budget.limit().saturating_sub(budget.used()) >= key_record::OVERHEAD;
        self.admit(|| has_room().then_some(()))
    }

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        // One fixed time, so that records which expire meanwhile cannot keep the loop going.
        let now = self.0.clock.now();
        let mut purged = 0;
        while purged < limit {
            let swept = match kind {
                RecordKind::Keys => self.0.keys.sweep_next(now, limit - purged),
                #[cfg(feature = "queue")]
                RecordKind::Messages => self.sweep_messages(now, limit - purged),
                _ => None,
            };
            let Some(swept) = swept else { break };
            purged += swept;
            tokio::task::yield_now().await;
        }
        Ok(purged)
    }

    fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

#[async_trait]
impl KeyStore for MemoryStore {
    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        self.admit(|| self.0.keys.claim(claim, self.0.clock.now()))
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        Ok(self.write(claim, &Action::Renew))
    }

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        let response = key_record::trim(response);
        Ok(self.write(claim, &Action::Complete(response)))
    }

    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        Ok(self.write(claim, &Action::Release))
    }

    async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        Ok(self.write(claim, &Action::KeepForRetry))
    }

    fn keeps_steps(&self) -> bool {
        true
    }

    async fn save_step(&self, claim: &Claim, step: Bytes) -> Result<WriteOutcome, StoreError> {
        Ok(self.write(claim, &Action::SaveStep(step)))
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        Ok(self.0.keys.lookup(key, self.0.clock.now()))
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        Ok(self.0.keys.forget(key, self.0.clock.now()))
    }

    async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        Ok(self
            .0
            .keys
            .forget_if_unchanged(key, shown, self.0.clock.now()))
    }

    async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        let first_segment = cursor
            .map_or(Ok(0), str::parse)
            .map_err(|_| ConfigError::new("cursor", "must come from an earlier page"))?;
        Ok(self.0.keys.list_unfinished(prefix, first_segment))
    }
}
