//! A store whose failed saves are noted.

// A provided method that was left out would quietly answer in place of the store inside.
#![deny(clippy::missing_trait_methods)]

use bytes::Bytes;
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyPage, KeyRecord, KeyStore, RecordKind, Store, StoreError, StoreKey,
    WriteOutcome, async_trait,
};

use crate::journal::note;

/// The length of a run's name, which is the whole body of a response and so ends its record.
const RUN_LENGTH: usize = 32;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Defect {
    /// Saves responses without the owner check.
    IgnoreOwner,
    /// Grants a key without its saved steps.
    DropSteps,
}

pub(crate) struct Watched<S> {
    pub(crate) store: S,
    pub(crate) defect: Option<Defect>,
}

/// Notes a save that ends, or is dropped, without the store's confirmation.
struct Unconfirmed(Option<Bytes>);

impl Drop for Unconfirmed {
    fn drop(&mut self) {
        if let Some(run) = self.0.as_deref().and_then(<[u8]>::last_chunk::<RUN_LENGTH>) {
            note(format_args!("unsaved {}", run.escape_ascii()));
        }
    }
}

#[async_trait]
impl<S: KeyStore> Store for Watched<S> {
    async fn health(&self) -> Result<(), StoreError> {
        self.store.health().await
    }

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        self.store.purge(kind, limit).await
    }

    fn identity(&self) -> usize {
        self.store.identity()
    }
}

#[async_trait]
impl<S: KeyStore> KeyStore for Watched<S> {
    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        let mut unconfirmed = Unconfirmed(Some(response.clone()));
        let mut outcome = self.store.complete(claim, response.clone()).await?;
        if self.defect == Some(Defect::IgnoreOwner) && outcome == WriteOutcome::Lost {
            self.store.forget(&claim.key).await?;
            outcome = self.store.complete(claim, response).await?;
        }
        unconfirmed
            .0
            .take_if(|_| matches!(outcome, WriteOutcome::Applied | WriteOutcome::Finished));
        Ok(outcome)
    }

    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        let mut outcome = self.store.claim(claim).await?;
        if let ClaimOutcome::Resumed { steps, .. } = &mut outcome
            && self.defect == Some(Defect::DropSteps)
        {
            steps.clear();
        }
        Ok(outcome)
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.store.renew(claim).await
    }

    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.store.release(claim).await
    }

    async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.store.keep_for_retry(claim).await
    }

    fn keeps_steps(&self) -> bool {
        self.store.keeps_steps()
    }

    async fn save_step(&self, claim: &Claim, step: Bytes) -> Result<WriteOutcome, StoreError> {
        self.store.save_step(claim, step).await
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        self.store.lookup(key).await
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        self.store.forget(key).await
    }

    async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        self.store.list_unfinished(prefix, cursor).await
    }
}
