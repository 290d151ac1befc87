//! The faults that a test has asked for, and the calls that it has caused.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use parking_lot::Mutex;

use super::fault::{StoreCall, StoreFault};
#[cfg(feature = "queue")]
use crate::store::{Amendment, Change, QueueStore};
use crate::store::{KeyStore, Store, StoreError, StoreErrorKind};
use crate::{MemoryStore, forward_store};

/// A store that passes every call to another, except those that it is told to fail. Its clones
/// share their faults.
///
/// ```
/// use idempotency_guard::testing::{FailingStore, StoreCall, StoreFault};
/// use idempotency_guard::{IdempotencyLayer, MemoryStore};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let store = FailingStore::new(MemoryStore::new());
/// let guard = IdempotencyLayer::new(store.clone());
///
/// store.fail(StoreCall::Health, StoreFault::DOWN);
/// assert!(guard.health().await.is_err());
/// store.heal();
/// assert!(guard.health().await.is_ok());
/// # }
/// ```
///
/// A write in your own transaction, such as `complete_in`, goes to the [`inner`](Self::inner) store
/// and meets no fault.
pub struct FailingStore<S = MemoryStore> {
    inner: Arc<S>,
    plan: Arc<Mutex<FaultPlan>>,
}

/// Of the faults that apply to a call, the one in the earliest field counts.
#[derive(Debug, Default)]
struct FaultPlan {
    /// Each with the number of calls that it has left.
    next: HashMap<StoreCall, (StoreFault, usize)>,
    lasting: HashMap<StoreCall, StoreFault>,
    all: Option<StoreFault>,
    calls: HashMap<StoreCall, usize>,
}

impl<S> FailingStore<S> {
    /// Wraps `inner`. Nothing fails yet.
    pub fn new(inner: S) -> Self {
        Self {
            inner: Arc::new(inner),
            plan: Arc::default(),
        }
    }

    /// The store inside, whose calls neither fail nor count.
    pub fn inner(&self) -> &S {
        &self.inner
    }

    /// Gives `fault` to every such call, until [`heal`](Self::heal).
    pub fn fail(&self, call: StoreCall, fault: StoreFault) {
        self.plan.lock().lasting.insert(call, fault);
    }

    /// Gives `fault` to the next `times` such calls, ahead of any lasting fault.
    pub fn fail_next(&self, call: StoreCall, times: usize, fault: StoreFault) {
        self.plan.lock().next.insert(call, (fault, times));
    }

    /// Gives `fault` to every call that has none of its own, until [`heal`](Self::heal).
    pub fn fail_all(&self, fault: StoreFault) {
        self.plan.lock().all = Some(fault);
    }

    /// Removes every fault.
    pub fn heal(&self) {
        let mut plan = self.plan.lock();
        plan.next.clear();
        plan.lasting.clear();
        plan.all = None;
    }

    /// How many such calls there have been, the failed ones included.
    pub fn calls(&self, call: StoreCall) -> usize {
        self.plan.lock().calls.get(&call).copied().unwrap_or(0)
    }

    /// `send` does not begin for a call that must change nothing.
    async fn pass<T>(
        &self,
        method: &'static str,
        send: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let call = StoreCall::of(method);
        let error = |kind| StoreError::new(kind, format!("a test made `{call:?}` fail"));
        let fault = self.plan.lock().begin(call);
        match fault {
            None => send.await,
            Some(StoreFault::Error(kind)) => Err(error(kind)),
            Some(StoreFault::LoseReply) => {
                send.await?;
                Err(error(StoreErrorKind::Unavailable))
            }
            Some(StoreFault::DelayReply(delay)) => {
                let reply = send.await;
                tokio::time::sleep(delay).await;
                reply
            }
        }
    }
}

impl<S: Store> Store for FailingStore<S> {
    forward_store!(Store, to: Self::inner, around: Self::pass);
}

impl<S: KeyStore> KeyStore for FailingStore<S> {
    forward_store!(KeyStore, to: Self::inner, around: Self::pass);
}

#[cfg(feature = "queue")]
#[async_trait::async_trait]
impl<S: QueueStore> QueueStore for FailingStore<S> {
    forward_store!(QueueStore, to: Self::inner, around: Self::pass, except: [amend]);

    /// A queue retries and discards through this method, so their faults apply to it too.
    async fn amend(&self, queue: &str, amendments: &[Amendment]) -> Result<Vec<bool>, StoreError> {
        let send = self.pass("amend", self.inner.amend(queue, amendments));
        match amendments.first().map(|first| &first.change) {
            Some(Change::Revive) => self.pass("revive", send).await,
            Some(Change::Discard) => self.pass("discard", send).await,
            _ => send.await,
        }
    }
}

impl FaultPlan {
    /// Counts a call, and gives its fault.
    fn begin(&mut self, call: StoreCall) -> Option<StoreFault> {
        *self.calls.entry(call).or_default() += 1;
        if let Some((fault, left)) = self.next.get_mut(&call)
            && *left > 0
        {
            *left -= 1;
            return Some(*fault);
        }
        self.lasting.get(&call).copied().or(self.all)
    }
}

impl<S> Clone for FailingStore<S> {
    fn clone(&self) -> Self {
        Self {
            inner: self.inner.clone(),
            plan: self.plan.clone(),
        }
    }
}

impl<S> fmt::Debug for FailingStore<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FailingStore")
            .field("plan", &*self.plan.lock())
            .finish_non_exhaustive()
    }
}
