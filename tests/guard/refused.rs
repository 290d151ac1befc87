//! A response that the store will not take.

use bytes::Bytes;
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyRecord, KeyStore, RecordKind, Store, StoreError, StoreErrorKind,
    StoreKey, WriteOutcome, async_trait,
};
use idempotency_guard::testing::{StoreCall, StoreFault};
use idempotency_guard::{IdempotencyLayer, MemoryStore};

use crate::support::*;
use crate::unreliable::Link;

const REJECTED: StoreFault = StoreFault::Error(StoreErrorKind::Rejected);

/// A store that fails in one way for every response over 100 bytes.
#[derive(Clone)]
struct Cramped(MemoryStore, StoreErrorKind);

#[async_trait]
impl Store for Cramped {
    async fn health(&self) -> Result<(), StoreError> {
        Ok(())
    }

    async fn purge(&self, _: RecordKind, _: usize) -> Result<usize, StoreError> {
        Ok(0)
    }
}

#[async_trait]
impl KeyStore for Cramped {
    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        if response.len() > 100 {
            return Err(StoreError::new(self.1, "the value is too long"));
        }
        self.0.complete(claim, response).await
    }

    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        self.0.claim(claim).await
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.renew(claim).await
    }

    async fn release(&self, _: &Claim) -> Result<WriteOutcome, StoreError> {
        panic!("the handler has run, so its key must not be released")
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        self.0.lookup(key).await
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        self.0.forget(key).await
    }
}

/// Two processes that share a cramped store.
fn processes(kind: StoreErrorKind) -> [App; 2] {
    let store = Cramped(MemoryStore::new(), kind);
    [(); 2].map(|()| App::new(IdempotencyLayer::builder(store.clone())))
}

#[tokio::test(start_paused = true)]
async fn a_rejected_response_is_sent_and_its_key_is_not_replayable_at_once() {
    let [app, other] = processes(StoreErrorKind::Rejected);
    let first = app.begin(post("k").taking(1)).await;
    let duplicate = app.spawn(post("k"));
    let first = first.await.unwrap();
    first.assert_ran();
    duplicate.await.unwrap().assert_replays(&first);

    let answered = tokio::time::Instant::now();
    let retry = other.send(post("k")).await;
    retry.assert_problem(410, "not-replayable");
    assert_eq!(retry.headers["x-idempotent-original-status"], "201");
    assert_eq!(answered.elapsed(), secs(0));
    pass(3600).await;
    assert_eq!(other.send(post("k")).await.status, 410);
    assert_eq!((app.runs(), other.runs()), (1, 0));
}

#[tokio::test(start_paused = true)]
async fn a_response_that_looks_like_an_outage_is_marked_before_its_lease_can_end() {
    use StoreErrorKind::{Full, Timeout, Unavailable};
    for kind in [Full, Timeout, Unavailable] {
        let [app, other] = processes(kind);
        app.send(post("k").taking(300)).await.assert_ran();
        pass(250).await;
        assert_eq!(other.send(post("k")).await.status, 409);
        pass(100).await;
        assert_eq!(other.send(post("k")).await.status, 410);
        assert_eq!(other.runs(), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_rejection_that_passes_does_not_cost_the_response() {
    for failures in 1..=6 {
        let link = Link::new();
        link.fail_next(StoreCall::Complete, failures, REJECTED);
        let first = App::new(link.builder()).send(post("k")).await;
        let retry = App::new(link.elsewhere()).send(post("k")).await;
        retry.assert_replays(&first);
    }
}

#[tokio::test(start_paused = true)]
async fn a_store_that_rejects_every_write_for_a_while_gets_the_whole_response() {
    // However many calls it fails, it never fails the response alone.
    for failures in 1..10 {
        let link = Link::new();
        let app = App::new(link.builder());
        let first = app.begin(post("k").taking(1)).await;
        link.fail_next(StoreCall::Complete, failures, REJECTED);
        link.fail_next(StoreCall::Renew, failures, REJECTED);
        let first = first.await.unwrap();
        let retry = App::new(link.elsewhere()).send(post("k")).await;
        retry.assert_replays(&first);
    }
}
