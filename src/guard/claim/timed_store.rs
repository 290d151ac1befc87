//! The store, with each call bounded and measured.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use crate::meter;
use crate::store::adapter::by_deadline;
use crate::store::{
    Claim, ClaimOutcome, KeyPage, KeyRecord, KeyStore, StoreError, StoreKey, WriteOutcome,
};

#[derive(Clone)]
pub(crate) struct TimedStore {
    store: Arc<dyn KeyStore>,
    timeout: Duration,
}

impl TimedStore {
    pub(super) fn new(store: Arc<dyn KeyStore>, timeout: Duration) -> Self {
        Self { store, timeout }
    }

    #[cfg(feature = "testing")]
    pub(crate) fn untimed(&self) -> &dyn KeyStore {
        &*self.store
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(crate) fn identity(&self) -> usize {
        self.store.identity()
    }

    pub(crate) async fn health(&self) -> Result<(), StoreError> {
        self.timed("health", self.store.health()).await
    }

    pub(super) async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        self.timed("claim", self.store.claim(claim)).await
    }

    pub(crate) async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.timed("renew", self.store.renew(claim)).await
    }

    pub(super) async fn complete(
        &self,
        claim: &Claim,
        record: Bytes,
    ) -> Result<WriteOutcome, StoreError> {
        self.timed("complete", self.store.complete(claim, record))
            .await
    }

    pub(super) async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.timed("release", self.store.release(claim)).await
    }

    pub(super) async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.timed("keep_for_retry", self.store.keep_for_retry(claim))
            .await
    }

    pub(crate) fn keeps_steps(&self) -> bool {
        self.store.keeps_steps()
    }

    pub(crate) async fn save_step(
        &self,
        claim: &Claim,
        step: Bytes,
    ) -> Result<WriteOutcome, StoreError> {
        self.timed("save_step", self.store.save_step(claim, step))
            .await
    }

    pub(crate) async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        self.timed("lookup", self.store.lookup(key)).await
    }

    pub(crate) async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        self.timed("forget", self.store.forget(key)).await
    }

    pub(crate) async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        let call = self.store.forget_if_unchanged(key, shown);
        self.timed("forget", call).await
    }

    pub(crate) async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        let call = self.store.list_unfinished(prefix, cursor);
        self.timed("list_unfinished", call).await
    }

    /// A call that is ready at once registers no timer.
    async fn timed<T>(
        &self,
        operation: &'static str,
        call: impl Future<Output = Result<T, StoreError>>,
    ) -> Result<T, StoreError> {
        let started = Instant::now();
        let result = by_deadline(started + self.timeout, self.timeout, call).await;
        record_latency(operation, started.elapsed());
        result
    }
}

fn record_latency(operation: &'static str, latency: Duration) {
    // Literal labels make the metric's key a static, where a variable would allocate.
    let histogram = match operation {
        "claim" => meter::histogram!("idempotency.store.latency", "operation" => "claim"),
        "complete" => meter::histogram!("idempotency.store.latency", "operation" => "complete"),
        other => meter::histogram!("idempotency.store.latency", "operation" => other),
    };
    histogram.record(latency.as_secs_f64() * 1e3);
}
