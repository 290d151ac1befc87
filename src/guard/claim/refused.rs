//! A response that the store will never take, as when it is too large for a column.
//!
//! Its key must still be completed, or a retry would run the handler again. But no error proves that
//! it will last, and a response is not given up for a passing one. So the response is to blame only
//! if the store goes on refusing it while it takes other writes to the same key.

use std::time::Duration;

use bytes::Bytes;

use super::timed_store::TimedStore;
use crate::meter;
use crate::store::{Claim, StoreError, StoreErrorKind, WriteOutcome, record};

/// The pause before each further try. With only a few tries, a store that fails calls at random
/// would often seem to single out the response.
const PAUSES_MS: [u64; 6] = [5, 10, 20, 40, 80, 160];

/// Which errors may be the fault of what was written.
#[derive(Clone, Copy)]
pub(super) enum Suspect {
    /// Those with which the store turns down one call. The others concern the whole store, and end
    /// when it recovers or is repaired.
    Refusals,
    /// All, since the key is about to be lost. A store may also hang up on a value that is too
    /// large, or never have room or time for it.
    AnyError,
}

impl Suspect {
    pub(super) fn includes(self, error: &StoreError) -> bool {
        use StoreErrorKind::{Rejected, Unsupported};
        matches!(self, Self::AnyError) || matches!(error.kind(), Rejected | Unsupported)
    }
}

/// Saves `response`, which has just failed with `error`, or else a record that it cannot be
/// replayed.
pub(super) async fn save_or_mark(
    store: &TimedStore,
    claim: &Claim,
    response: &Bytes,
    mut error: StoreError,
    suspect: Suspect,
) -> Result<WriteOutcome, StoreError> {
    for pause in PAUSES_MS {
        tokio::time::sleep(Duration::from_millis(pause)).await;
        store.renew(claim).await?;
        match store.complete(claim, response.clone()).await {
            Err(again) if suspect.includes(&again) => error = again,
            result => return result,
        }
    }
    let status = record::decode(response.clone())?.status();
    let outcome = store.complete(claim, record::unreplayable(status)).await?;
    if outcome == WriteOutcome::Applied {
        meter::counter!("idempotency.responses.unreplayable", "reason" => "refused").increment(1);
        tracing::error!(%error, "the store will not take the response, so retries will get 410");
    }
    Ok(outcome)
}
