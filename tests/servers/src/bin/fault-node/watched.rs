//! A store that notes what becomes of each save.

use std::collections::HashMap;
use std::sync::Mutex;

use bytes::Bytes;
use idempotency_guard::forward_store;
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyRecord, KeyState, KeyStore, Store, StoreError, StoreKey, WriteOutcome,
    async_trait,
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
    store: S,
    defect: Option<Defect>,
    /// The responses that were refused because another attempt had their key, by its digest.
    overtaken: Mutex<HashMap<[u8; 32], Vec<Bytes>>>,
}

impl<S> Watched<S> {
    pub(crate) fn new(store: S, defect: Option<Defect>) -> Self {
        Self {
            store,
            defect,
            overtaken: Mutex::default(),
        }
    }

    fn inner(&self) -> &S {
        &self.store
    }
}

fn note_save(outcome: &str, response: &[u8]) {
    if let Some(run) = response.last_chunk::<RUN_LENGTH>() {
        note(format_args!("{outcome} {}", run.escape_ascii()));
    }
}

/// Notes a save that fails, or is dropped, without the store's verdict.
struct Undecided(Option<Bytes>);

impl Drop for Undecided {
    fn drop(&mut self) {
        if let Some(response) = &self.0 {
            note_save("unsaved", response);
        }
    }
}

impl<S: KeyStore> Store for Watched<S> {
    forward_store!(Store, to: Self::inner);
}

#[async_trait]
impl<S: KeyStore> KeyStore for Watched<S> {
    forward_store!(KeyStore, to: Self::inner, except: [complete, claim, lookup]);

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        let mut undecided = Undecided(Some(response.clone()));
        let mut outcome = self.store.complete(claim, response.clone()).await?;
        if self.defect == Some(Defect::IgnoreOwner) && outcome == WriteOutcome::Lost {
            self.store.forget(&claim.key).await?;
            outcome = self.store.complete(claim, response.clone()).await?;
        }
        match outcome {
            WriteOutcome::Applied | WriteOutcome::Finished => note_save("confirmed", &response),
            WriteOutcome::Lost => {
                let mut overtaken = self.overtaken.lock().unwrap();
                let responses = overtaken.entry(*claim.key.digest()).or_default();
                responses.push(response);
            }
            _ => return Ok(outcome),
        }
        undecided.0 = None;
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

    /// An attempt that was overtaken may send its own response only if no other is coming.
    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        let record = self.store.lookup(key).await?;
        let state = record.as_ref().map(|record| record.state);
        if !matches!(state, Some(KeyState::Completed | KeyState::InProgress)) {
            let responses = self.overtaken.lock().unwrap().remove(key.digest());
            for response in responses.unwrap_or_default() {
                note_save("unsaved", &response);
            }
        }
        Ok(record)
    }
}
