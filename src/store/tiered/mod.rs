//! A cache of responses in front of another store.

mod cache;
mod copy;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use self::cache::Cache;
use super::{
    Claim, ClaimOutcome, KeyRecord, KeyStore, RecordKind, Store, StoreError, StoreKey,
    WriteOutcome, async_trait,
};
use crate::{ConfigError, forward_store};

/// Replays responses from a cache, in front of a primary store that alone judges claims.
///
/// ```
/// use idempotency_guard::{MemoryStore, TieredStore};
///
/// # let postgres = MemoryStore::new();
/// let store = TieredStore::builder(postgres).cache(MemoryStore::new()).build()?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// A claim asks the cache first, so a cached replay spares the primary and a new key costs one more
/// read. A response is copied, in the background, once the primary has saved or replayed it.
/// Everything else goes to the primary: leases, mismatches, lookups, the health check and the
/// queues.
///
/// A cache that is down, slow, full, flushed or corrupt changes nothing but speed. Each copy has a
/// checksum, and it expires before the primary's record does. A cache that fails is logged and left
/// alone for a second.
///
/// # Forgetting a key
/// [`forget`](KeyStore::forget) deletes the primary's record and this store's copy. It cannot reach
/// a copy in another process's memory or in a cache that is down, nor stop one that another process
/// is just writing. Such a copy is replayed for up to [`max_age`](TieredStoreBuilder::max_age), as
/// is one whose record was deleted directly in the primary. That never causes a second run: it only
/// delays one that you meant to allow.
///
/// # Sharing a cache
/// Tiered stores with the same primary should share a cache. Those with different primaries may do
/// so only if their guards have different key prefixes.
pub struct TieredStore<P> {
    primary: Arc<P>,
    cache: Arc<Cache>,
}

impl<P: KeyStore> TieredStore<P> {
    /// Starts from the store that holds the truth. The builder also needs a
    /// [`cache`](TieredStoreBuilder::cache).
    pub fn builder(primary: P) -> TieredStoreBuilder<P> {
        TieredStoreBuilder {
            primary,
            cache: None,
            cache_timeout: Duration::from_millis(100),
            max_age: Duration::from_secs(300),
        }
    }

    /// The primary, for its own methods such as `complete_in`.
    pub fn primary(&self) -> &P {
        &self.primary
    }
}

impl<P> Clone for TieredStore<P> {
    fn clone(&self) -> Self {
        Self {
            primary: self.primary.clone(),
            cache: self.cache.clone(),
        }
    }
}

impl<P: fmt::Debug> fmt::Debug for TieredStore<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TieredStore")
            .field("primary", &self.primary)
            .finish_non_exhaustive()
    }
}

/// The options of a [`TieredStore`].
#[must_use]
pub struct TieredStoreBuilder<P> {
    primary: P,
    cache: Option<Arc<dyn KeyStore>>,
    cache_timeout: Duration,
    max_age: Duration,
}

impl<P: KeyStore> TieredStoreBuilder<P> {
    /// The store that holds the copies, usually Redis or memory. Required. It may evict or lose
    /// them at will.
    pub fn cache(mut self, cache: impl KeyStore) -> Self {
        self.cache = Some(Arc::new(cache));
        self
    }

    /// How long a call to the cache may take. Default: 100 ms. A cache that hangs delays some
    /// requests by this much, and one that usually takes longer is never used.
    pub fn cache_timeout(mut self, cache_timeout: Duration) -> Self {
        self.cache_timeout = cache_timeout;
        self
    }

    /// How long a copy is kept. Default: 5 minutes. Longer takes more of the cache, and lets a
    /// forgotten key be replayed for longer.
    pub fn max_age(mut self, max_age: Duration) -> Self {
        self.max_age = max_age;
        self
    }

    /// Creates the store.
    ///
    /// # Errors
    /// If there is no cache, the cache is the primary, a duration is out of range, or `max_age` is
    /// not longer than `cache_timeout`.
    pub fn build(self) -> Result<TieredStore<P>, ConfigError> {
        let cache = self
            .cache
            .ok_or_else(|| ConfigError::new("cache", "must be set"))?;
        if cache.identity() == self.primary.identity() {
            return Err(ConfigError::new(
                "cache",
                "must be another store than the primary",
            ));
        }
        ConfigError::check_duration("cache_timeout", self.cache_timeout)?;
        ConfigError::check_duration("max_age", self.max_age)?;
        if self.max_age <= self.cache_timeout {
            return Err(ConfigError::new(
                "max_age",
                "must be longer than `cache_timeout`",
            ));
        }
        let cache = Arc::new(Cache::new(cache, self.cache_timeout, self.max_age));
        Ok(TieredStore {
            primary: Arc::new(self.primary),
            cache,
        })
    }
}

impl<P> fmt::Debug for TieredStoreBuilder<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TieredStoreBuilder")
            .field("cache_timeout", &self.cache_timeout)
            .field("max_age", &self.max_age)
            .finish_non_exhaustive()
    }
}

#[async_trait]
impl<P: KeyStore> Store for TieredStore<P> {
    // The identity too: a guard on this store and one on the primary compete for the same claims.
    forward_store!(Store, to: Self::primary, except: [purge]);

    /// Purges the cache too, but counts only the primary's records.
    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        if kind == RecordKind::Keys {
            self.cache.purge(limit).await;
        }
        self.primary.purge(kind, limit).await
    }
}

#[async_trait]
impl<P: KeyStore> KeyStore for TieredStore<P> {
    forward_store!(
        KeyStore,
        to: Self::primary,
        except: [claim, complete, forget, forget_if_unchanged],
    );

    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        if let Some(replay) = self.cache.replay(claim).await {
            return Ok(replay);
        }
        let asked = self.cache.moment();
        let outcome = self.primary.claim(claim).await?;
        if let ClaimOutcome::Completed {
            response,
            expires_in,
        } = &outcome
        {
            self.cache.fill(claim, response, asked, *expires_in);
        }
        Ok(outcome)
    }

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        let asked = self.cache.moment();
        let outcome = self.primary.complete(claim, response.clone()).await?;
        // After any other outcome, even `Finished`, the primary holds another response or none.
        if outcome == WriteOutcome::Applied {
            self.cache.fill(claim, &response, asked, claim.retention);
        }
        Ok(outcome)
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        // A call that fails may still have deleted the record, so the copy goes either way.
        let outcome = self.primary.forget(key).await;
        self.cache.evict(key).await;
        outcome
    }

    async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        // Even `false` may follow a deletion whose reply was lost, and a copy is always safe to drop.
        let outcome = self.primary.forget_if_unchanged(key, shown).await;
        self.cache.evict(key).await;
        outcome
    }
}

#[cfg(feature = "queue")]
impl<P: KeyStore + super::QueueStore> super::QueueStore for TieredStore<P> {
    forward_store!(QueueStore, to: Self::primary);
}
