use std::ops::Deref;

use bytes::Bytes;
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyRecord, KeyStore, RecordKind, Store, StoreError, StoreKey,
    WriteOutcome, async_trait,
};
use idempotency_guard::testing::FailingStore;
use idempotency_guard::{IdempotencyLayer, IdempotencyLayerBuilder, MemoryStore};

/// One process's link to a memory store, which counts calls and fails those that it is told to.
#[derive(Clone)]
pub(crate) struct Link(FailingStore);

impl Link {
    pub(crate) fn new() -> Self {
        Self(FailingStore::new(MemoryStore::new()))
    }

    pub(crate) fn builder(&self) -> IdempotencyLayerBuilder {
        IdempotencyLayer::builder(self.0.clone())
    }

    /// A builder for another process, whose link is sound.
    pub(crate) fn elsewhere(&self) -> IdempotencyLayerBuilder {
        IdempotencyLayer::builder(self.inner().clone())
    }
}

impl Deref for Link {
    type Target = FailingStore;

    fn deref(&self) -> &FailingStore {
        &self.0
    }
}

/// A store that a user wrote for the first release, and that has only that release's methods.
pub(crate) struct FirstReleaseStore(MemoryStore);

impl FirstReleaseStore {
    pub(crate) fn builder() -> IdempotencyLayerBuilder {
        IdempotencyLayer::builder(Self(MemoryStore::new()))
    }
}

#[async_trait]
impl Store for FirstReleaseStore {
    async fn health(&self) -> Result<(), StoreError> {
        self.0.health().await
    }

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        self.0.purge(kind, limit).await
    }
}

#[async_trait]
impl KeyStore for FirstReleaseStore {
    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        self.0.claim(claim).await
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.renew(claim).await
    }

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        self.0.complete(claim, response).await
    }

    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.0.release(claim).await
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        self.0.lookup(key).await
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        self.0.forget(key).await
    }
}
