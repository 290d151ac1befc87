//! The calls to a tiered store's cache, none of which can fail a request.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use futures_util::FutureExt;
use parking_lot::RwLock;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::copy;
use crate::store::adapter::in_time;
use crate::store::{
    Claim, ClaimOutcome, KeyStore, RecordKind, StoreError, StoreErrorKind, StoreKey,
};

/// How long a cache is left alone after it fails, so that one that hangs does not delay every
/// request.
const BYPASS_TIME: Duration = Duration::from_secs(1);
/// The bytes of the copies on their way to the cache. A response that does not fit is not copied.
const MAX_FILLING: u32 = 64 << 20;
/// What a copy counts as besides its response, which bounds their number too.
const FILL_OVERHEAD: usize = 16 << 10;

pub(super) struct Cache {
    store: Arc<dyn KeyStore>,
    timeout: Duration,
    max_age: Duration,
    bypassed_until: RwLock<Option<Instant>>,
    filling: Arc<Semaphore>,
    evictions: AtomicU64,
}

/// A time just before the primary was asked, so that a life counted from it ends no later than the
/// primary's.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    instant: Instant,
    wall: SystemTime,
    evictions: u64,
}

impl Cache {
    pub(super) fn new(store: Arc<dyn KeyStore>, timeout: Duration, max_age: Duration) -> Self {
        let filling = Arc::new(Semaphore::new(MAX_FILLING as usize));
        Self {
            store,
            timeout,
            max_age,
            bypassed_until: RwLock::new(None),
            filling,
            evictions: AtomicU64::new(0),
        }
    }

    pub(super) fn moment(&self) -> Moment {
        Moment {
            instant: Instant::now(),
            wall: SystemTime::now(),
            evictions: self.evictions.load(Ordering::SeqCst),
        }
    }

    pub(super) async fn replay(&self, claim: &Claim) -> Option<ClaimOutcome> {
        if self.is_bypassed() {
            return None;
        }
        let record = self
            .ask(self.store.lookup(&copy::location(&claim.key)))
            .await
            .ok()??;
        let response = copy::open(claim, record.response, SystemTime::now())?;
        Some(ClaimOutcome::Completed {
            response,
            expires_in: record.expires_in,
        })
    }

    /// Copies a response that the primary holds for at least `life` from `asked`, without making
    /// the caller wait.
    pub(super) fn fill(
        self: &Arc<Self>,
        claim: &Claim,
        response: &Bytes,
        asked: Moment,
        life: Duration,
    ) {
        let weight = u32::try_from(response.len() + FILL_OVERHEAD)
            .unwrap_or(u32::MAX)
            .min(MAX_FILLING);
        let Ok(permit) = self.filling.clone().try_acquire_many_owned(weight) else {
            return;
        };
        // Checked with the permit in hand: an eviction either shows here or waits for this copy.
        if self.evictions.load(Ordering::SeqCst) != asked.evictions || self.is_bypassed() {
            return;
        }
        let cache = self.clone();
        let claim = claim.clone();
        let response = response.clone();
        let mut work = Box::pin(async move {
            let _permit = permit;
            cache
                .write(&claim, &response, asked, life.min(cache.max_age))
                .await
        });
        // A cache in memory is done at once, and needs no task.
        if work.as_mut().now_or_never().is_none() {
            tokio::spawn(work);
        }
    }

    async fn write(
        &self,
        claim: &Claim,
        response: &[u8],
        asked: Moment,
        life: Duration,
    ) -> Option<()> {
        // The cache counts from when it gets the write, which is up to a timeout from now. Against
        // a write that lands later still, the copy carries its own deadline.
        let retention = || {
            life.checked_sub(asked.instant.elapsed() + self.timeout)
                .filter(|left| left.as_millis() > 0)
        };
        let mut slot = Claim::new(
            copy::location(&claim.key),
            claim.fingerprint,
            self.timeout,
            retention()?,
        );
        self.acquire(claim, &slot).await?;
        let copy = copy::seal(claim, response, asked.wall + life);
        slot.retention = retention()?;
        self.ask(self.store.complete(&slot, copy))
            .await
            .ok()
            .map(drop)
    }

    /// Claims the copy's place, which is when a full cache refuses, and clears it of anything that
    /// is of no use.
    async fn acquire(&self, claim: &Claim, slot: &Claim) -> Option<()> {
        match self.ask(self.store.claim(slot)).await {
            Ok(ClaimOutcome::Acquired { .. }) => return Some(()),
            Ok(ClaimOutcome::Completed { response, .. }) => {
                if copy::open(claim, response, SystemTime::now()).is_some() {
                    return None;
                }
            }
            Ok(ClaimOutcome::Mismatch) | Err(StoreErrorKind::Corrupt) => {}
            _ => return None,
        }
        self.ask(self.store.forget(&slot.key)).await.ok()?;
        matches!(
            self.ask(self.store.claim(slot)).await,
            Ok(ClaimOutcome::Acquired { .. })
        )
        .then_some(())
    }

    /// Deletes the copy of a record that the primary has just deleted, after any copies that are on
    /// their way.
    pub(super) async fn evict(&self, key: &StoreKey) {
        self.evictions.fetch_add(1, Ordering::SeqCst);
        drop(self.filling.acquire_many(MAX_FILLING).await);
        let forgotten = self.ask(self.store.forget(&copy::location(key))).await;
        if forgotten.is_err() {
            tracing::warn!(
                max_age = ?self.max_age,
                "a forgotten key may be replayed until its cached copy expires"
            );
        }
    }

    /// Copies expire sooner than the primary's records, so one batch of each would leave the cache
    /// behind.
    pub(super) async fn purge(&self, limit: usize) {
        let batches = async {
            while self
                .store
                .purge(RecordKind::Keys, limit)
                .await
                .is_ok_and(|purged| purged >= limit.max(1))
            {
                tokio::task::yield_now().await;
            }
        };
        // What is left when the time is up waits for the next sweep.
        let _ = timeout(self.timeout, batches).await;
    }

    async fn ask<T>(
        &self,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreErrorKind> {
        let error = match in_time(self.timeout, call).await {
            Ok(reply) => return Ok(reply),
            Err(error) => error,
        };
        // A cache that is full, or has one bad record, still serves the copies that it has.
        if matches!(error.kind(), StoreErrorKind::Full | StoreErrorKind::Corrupt) {
            tracing::debug!(%error, "the cache refused a call");
        } else if !self.is_bypassed() {
            *self.bypassed_until.write() = Some(Instant::now() + BYPASS_TIME);
            tracing::warn!(%error, "the cache failed, so the primary store serves replays for now");
        }
        Err(error.kind())
    }

    fn is_bypassed(&self) -> bool {
        self.bypassed_until
            .read()
            .is_some_and(|end| Instant::now() < end)
    }
}
