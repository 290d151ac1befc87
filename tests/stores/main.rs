//! The stores of the root crate, and the conformance suite itself.

mod broken;
mod faulty;
mod forwarding;
mod memory;
mod named_sql;
mod tiered;

use std::sync::Arc;
use std::time::Duration;

use idempotency_guard::store::{Claim, ClaimOutcome, KeyStore, StoreKey, WriteOutcome};
use idempotency_guard::{MemoryStore, TieredStore};

const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);
const NEW: ClaimOutcome = ClaimOutcome::Acquired { recovered: false };

/// A new owner's claim, with a lease of a minute and a retention of an hour.
fn request(key: impl ToString) -> Claim {
    Claim::new(
        StoreKey::new("test:", None, &key.to_string()),
        [1; 32].into(),
        MINUTE,
        HOUR,
    )
}

async fn save(store: &impl KeyStore, claim: &Claim, response: &str) {
    assert_eq!(store.claim(claim).await.unwrap(), NEW);
    assert_eq!(
        store
            .complete(claim, response.to_owned().into())
            .await
            .unwrap(),
        WriteOutcome::Applied
    );
}

async fn replay(store: &impl KeyStore, key: impl ToString) -> String {
    match store.claim(&request(key)).await.unwrap() {
        ClaimOutcome::Completed { response, .. } => String::from_utf8(response.into()).unwrap(),
        outcome => panic!("expected a replay, but got {outcome:?}"),
    }
}

async fn memory() -> (MemoryStore, ()) {
    (MemoryStore::new(), ())
}

async fn tiered_behind_an_arc() -> (Arc<TieredStore<MemoryStore>>, ()) {
    let store = TieredStore::builder(MemoryStore::new()).cache(MemoryStore::new());
    (Arc::new(store.build().unwrap()), ())
}

idempotency_guard::resume_conformance!(memory_resumes, memory());
idempotency_guard::resume_conformance!(wrappers_resume, tiered_behind_an_arc());
idempotency_guard::operator_conformance!(memory_is_operated, memory());
idempotency_guard::operator_conformance!(wrappers_are_operated, tiered_behind_an_arc());
idempotency_guard::rules_conformance!(memory_keeps_the_rules, memory());
idempotency_guard::rules_conformance!(wrappers_keep_the_rules, tiered_behind_an_arc());
