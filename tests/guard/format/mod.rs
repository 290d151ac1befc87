//! What versions 2 and 3 store for a request: its fingerprint, its owner's mark and its steps.
//!
//! The values were worked out from `contributing/formats.md`, and must never change.

mod fingerprint;
mod mislabelled;
mod owner;
mod steps;

use idempotency_guard::store::{Claim, Fingerprint, KeyRecord, KeyStore, StoreKey};
use idempotency_guard::{IdempotencyLayer, MemoryStore};

use crate::support::secs;

/// The version 1 fingerprint of `post(key)`.
const PLAIN: &str = "c079816c9990d65f24619466e9536d9a4fd83a2a5a2cc3ce636d1b265eac117f";

fn fingerprint_from(text: &str) -> Fingerprint {
    let bytes: [u8; 32] = hex::decode(text).unwrap().try_into().unwrap();
    bytes.into()
}

/// Claims the key `k` as `post("k")` does.
async fn claim_plain(store: &MemoryStore, owner: [u8; 16]) -> Claim {
    let key = StoreKey::new("", None, "k");
    let mut claim = Claim::new(key, fingerprint_from(PLAIN), secs(30), secs(3600));
    claim.owner = owner.into();
    store.claim(&claim).await.unwrap();
    claim
}

async fn stored(guard: &IdempotencyLayer) -> KeyRecord {
    guard.lookup(None, "k").await.unwrap().unwrap()
}
