//! A memory store that misbehaves on request.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use idempotency_guard::store::*;
use idempotency_guard::{MemoryStore, forward_store};
use tokio::time::sleep;

use crate::first_release::FirstRelease;

/// What happens to a settlement.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Fault {
    /// The whole call fails, and nothing is applied.
    Fail,
    /// The whole call is rejected, and nothing is applied.
    Reject,
    /// The whole call is applied, and then fails.
    LoseReply,
    /// This settlement is not applied, and gets the outcome.
    Answer(WriteOutcome),
}

pub(crate) const PURGE_TIME: Duration = Duration::from_millis(10);

type Rule = Box<dyn FnMut(&Settlement) -> Option<Fault> + Send>;

#[derive(Clone, Default)]
pub(crate) struct Faulty {
    pub(crate) inner: MemoryStore,
    pub(crate) failing_fetches: Arc<AtomicUsize>,
    /// Whether a fetch of several messages times out, and counting the processed ones never ends.
    pub(crate) slow: Arc<AtomicBool>,
    /// While this is locked, a fetch that has leased messages does not answer.
    pub(crate) fetch_replies: Arc<tokio::sync::Mutex<()>>,
    /// The size of each call to `settle`.
    pub(crate) settle_sizes: Arc<Mutex<Vec<usize>>>,
    /// How reading the pause flag fails.
    pub(crate) pause_error: Arc<Mutex<Option<StoreErrorKind>>>,
    /// The answers to the next purges, each of which takes [`PURGE_TIME`]. `None` is an outage.
    pub(crate) purges: Arc<Mutex<VecDeque<Option<usize>>>>,
    /// How many tenants each call to `fetch_except` named.
    pub(crate) except_sizes: Arc<Mutex<Vec<usize>>>,
    /// How long `settle` takes.
    pub(crate) settle_time: Duration,
    /// How long `fetch` takes.
    pub(crate) fetch_time: Duration,
    /// How long `fetch_except` takes.
    pub(crate) except_time: Duration,
    /// With more tenants than this, `fetch_except` times out.
    pub(crate) max_except: Option<usize>,
    rule: Arc<Mutex<Option<Rule>>>,
    /// Stands between this and `inner`, to leave the provided methods to their defaults.
    first_release: Option<Arc<FirstRelease>>,
}

impl Faulty {
    pub(crate) fn of_first_release() -> Self {
        let inner = MemoryStore::new();
        Self {
            first_release: Some(Arc::new(FirstRelease(inner.clone()))),
            inner,
            ..Self::default()
        }
    }

    /// The store that answers the methods that have no fault.
    fn provider(&self) -> &dyn QueueStore {
        match &self.first_release {
            Some(store) => store,
            None => &self.inner,
        }
    }

    pub(crate) fn on_settle(
        &self,
        rule: impl FnMut(&Settlement) -> Option<Fault> + Send + 'static,
    ) {
        *self.rule.lock().unwrap() = Some(Box::new(rule));
    }

    pub(crate) fn heal(&self) {
        self.on_settle(|_| None);
    }
}

fn outage() -> StoreError {
    StoreError::new(StoreErrorKind::Unavailable, "a planned fault")
}

#[async_trait]
impl Store for Faulty {
    forward_store!(Store, to: Self::provider, except: [purge]);

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        let Some(answer) = self.purges.lock().unwrap().pop_front() else {
            return self.inner.purge(kind, limit).await;
        };
        sleep(PURGE_TIME).await;
        answer.ok_or_else(outage)
    }
}

#[async_trait]
impl QueueStore for Faulty {
    forward_store!(QueueStore, to: Self::provider, except: [fetch, fetch_except, settle, count, is_paused]);

    async fn fetch(&self, fetch: &Fetch) -> Result<Vec<StoredMessage>, StoreError> {
        if !self.fetch_time.is_zero() {
            sleep(self.fetch_time).await;
        }
        match self
            .failing_fetches
            .fetch_update(Ordering::SeqCst, Ordering::SeqCst, |left| {
                left.checked_sub(1)
            }) {
            Ok(1) => panic!("a planned panic"),
            Ok(_) => Err(outage()),
            Err(_) if fetch.limit > 1 && self.slow.load(Ordering::SeqCst) => {
                Err(StoreError::new(StoreErrorKind::Timeout, "too much to send"))
            }
            Err(_) => {
                let messages = self.inner.fetch(fetch).await?;
                if !messages.is_empty() {
                    drop(self.fetch_replies.lock().await);
                }
                Ok(messages)
            }
        }
    }

    async fn settle(
        &self,
        queue: &str,
        settlements: &[Settlement],
    ) -> Result<Vec<WriteOutcome>, StoreError> {
        self.settle_sizes.lock().unwrap().push(settlements.len());
        if !self.settle_time.is_zero() {
            sleep(self.settle_time).await;
        }
        let faults: Vec<_> = settlements
            .iter()
            .map(|one| self.rule.lock().unwrap().as_mut()?(one))
            .collect();
        if faults.contains(&Some(Fault::Fail)) {
            return Err(outage());
        }
        if faults.contains(&Some(Fault::Reject)) {
            return Err(StoreError::new(StoreErrorKind::Rejected, "a planned fault"));
        }
        let mut outcomes = Vec::new();
        for (settlement, fault) in settlements.iter().zip(&faults) {
            match fault {
                Some(Fault::Answer(outcome)) => outcomes.push(*outcome),
                _ => outcomes.extend(
                    self.inner
                        .settle(queue, std::slice::from_ref(settlement))
                        .await?,
                ),
            }
        }
        if faults.contains(&Some(Fault::LoseReply)) {
            Err(outage())
        } else {
            Ok(outcomes)
        }
    }

    async fn is_paused(&self, queue: &str) -> Result<bool, StoreError> {
        if let Some(kind) = *self.pause_error.lock().unwrap() {
            return Err(StoreError::new(kind, "a planned fault"));
        }
        self.provider().is_paused(queue).await
    }

    async fn fetch_except(
        &self,
        fetch: &Fetch,
        tenants: &[String],
    ) -> Result<Vec<StoredMessage>, StoreError> {
        self.except_sizes.lock().unwrap().push(tenants.len());
        if !self.except_time.is_zero() {
            sleep(self.except_time).await;
        }
        if self.max_except.is_some_and(|max| tenants.len() > max) {
            return Err(StoreError::new(StoreErrorKind::Timeout, "too many tenants"));
        }
        self.provider().fetch_except(fetch, tenants).await
    }

    async fn count(&self, queue: &str, state: MessageState) -> Result<Tally, StoreError> {
        if state == MessageState::Processed && self.slow.load(Ordering::SeqCst) {
            std::future::pending::<()>().await;
        }
        self.inner.count(queue, state).await
    }
}
