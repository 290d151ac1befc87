//! `forward_store!` leaves no method out.

use std::collections::BTreeSet;
use std::sync::Mutex;

use bytes::Bytes;
use idempotency_guard::store::*;
use idempotency_guard::testing::{FailingStore, StoreFault};
use idempotency_guard::{MemoryStore, forward_store};

use crate::{MINUTE, request, save};

const TRAITS: [&str; 3] = [
    include_str!("../../src/store/contract/base.rs"),
    include_str!("../../src/store/contract/key_store.rs"),
    include_str!("../../src/store/contract/queue_store.rs"),
];

/// The names of the traits' `async` methods, as their source has them.
fn declared_methods() -> BTreeSet<&'static str> {
    let lines = TRAITS.into_iter().flat_map(str::lines);
    lines
        .filter_map(|line| line.strip_prefix("    async fn ")?.split('(').next())
        .collect()
}

/// Notes the name of each call that passes through it.
struct Noting<S> {
    inner: S,
    noted: Mutex<BTreeSet<&'static str>>,
}

impl<S> Noting<S> {
    fn new(inner: S) -> Self {
        let noted = Mutex::default();
        Self { inner, noted }
    }

    fn inner(&self) -> &S {
        &self.inner
    }

    async fn note<T>(&self, method: &'static str, call: impl Future<Output = T>) -> T {
        self.noted.lock().unwrap().insert(method);
        call.await
    }
}

impl<S: Store> Store for Noting<S> {
    forward_store!(Store, to: Self::inner, around: Self::note);
}

impl<S: KeyStore> KeyStore for Noting<S> {
    forward_store!(KeyStore, to: Self::inner, around: Self::note);
}

impl<S: QueueStore> QueueStore for Noting<S> {
    forward_store!(QueueStore, to: Self::inner, around: Self::note);
}

async fn call_every_method(store: &(impl KeyStore + QueueStore)) {
    let claim = request("key");
    let shown = KeyRecord::new(claim.fingerprint, KeyState::Failed, Bytes::new(), MINUTE);
    let _ = store.health().await;
    let _ = store.purge(RecordKind::Keys, 1).await;
    let _ = store.claim(&claim).await;
    let _ = store.renew(&claim).await;
    let _ = store.save_step(&claim, "step".into()).await;
    let _ = store.keep_for_retry(&claim).await;
    let _ = store.release(&claim).await;
    let _ = store.complete(&claim, "response".into()).await;
    let _ = store.lookup(&claim.key).await;
    let _ = store.list_unfinished("test:", None).await;
    let _ = store.forget(&claim.key).await;
    let _ = store.forget_if_unchanged(&claim.key, &shown).await;

    let entity = Some("order".into());
    let labels = Labels::new("shop".into(), "paid".into(), "1".into(), None, entity);
    let message = NewMessage::new("inbox", labels, Bytes::new(), Bytes::new());
    let id = message.id;
    let lane = message.lane.unwrap();
    let fetch = Fetch::new("inbox", MINUTE, 1);
    let filter = MessageFilter::new();
    let _ = store.enqueue(message.clone()).await;
    let _ = store.enqueue_in_order(&[message]).await;
    let _ = store.fetch(&fetch).await;
    let _ = store.fetch_except(&fetch, &["acme".into()]).await;
    let _ = store.settle("inbox", &[]).await;
    let _ = store.count("inbox", MessageState::Pending).await;
    let _ = store.list("inbox", &filter).await;
    let _ = store.list_entity("inbox", "order", &filter).await;
    let _ = store.get("inbox", id).await;
    let _ = store.revive("inbox", id).await;
    let _ = store.discard("inbox", id).await;
    let _ = store.amend("inbox", &[]).await;
    let _ = store.lane_head("inbox", lane).await;
    let _ = store.set_paused("inbox", true).await;
    let _ = store.is_paused("inbox").await;
}

#[tokio::test]
async fn every_method_of_the_traits_reaches_the_store_inside() {
    let store = FailingStore::new(std::sync::Arc::new(Noting::new(MemoryStore::new())));
    call_every_method(&store).await;
    assert_eq!(*store.inner().noted.lock().unwrap(), declared_methods());
    assert_eq!(store.identity(), store.inner().inner.identity());
    assert!(store.keeps_steps());
    assert!(store.has_operator_methods());
}

#[tokio::test]
async fn a_call_that_around_does_not_await_never_begins() {
    let store = FailingStore::new(Noting::new(MemoryStore::new()));
    store.fail_all(StoreFault::DOWN);
    call_every_method(&store).await;
    assert_eq!(*store.inner().noted.lock().unwrap(), BTreeSet::new());
}

/// Keeps every key that it is told to forget.
struct Unforgetting(MemoryStore);

impl Unforgetting {
    fn inner(&self) -> &MemoryStore {
        &self.0
    }
}

impl Store for Unforgetting {
    forward_store!(Store, to: Self::inner);
}

#[async_trait]
impl KeyStore for Unforgetting {
    forward_store!(KeyStore, to: Self::inner, except: [forget, keeps_steps]);

    async fn forget(&self, _: &StoreKey) -> Result<bool, StoreError> {
        Ok(false)
    }
}

#[tokio::test]
async fn an_excepted_method_is_the_wrappers_own_or_else_the_default() {
    let store = Unforgetting(MemoryStore::new());
    let claim = request("key");
    save(&store, &claim, "response").await;
    assert!(!store.forget(&claim.key).await.unwrap());
    assert!(store.lookup(&claim.key).await.unwrap().is_some());
    assert!(!store.keeps_steps());
}

/// Stands for a store that was written before `forget_if_unchanged`.
struct Older(MemoryStore);

impl Older {
    fn inner(&self) -> &MemoryStore {
        &self.0
    }
}

impl Store for Older {
    forward_store!(Store, to: Self::inner);
}

impl KeyStore for Older {
    forward_store!(KeyStore, to: Self::inner, except: [forget_if_unchanged]);
}

#[tokio::test]
async fn an_older_store_still_forgets_only_what_was_shown() {
    let store = Older(MemoryStore::new());
    let claim = request("key");
    store.claim(&claim).await.unwrap();
    let running = store.lookup(&claim.key).await.unwrap().unwrap();
    store.complete(&claim, "response".into()).await.unwrap();
    assert!(
        !store
            .forget_if_unchanged(&claim.key, &running)
            .await
            .unwrap()
    );

    let completed = store.lookup(&claim.key).await.unwrap().unwrap();
    assert!(
        store
            .forget_if_unchanged(&claim.key, &completed)
            .await
            .unwrap()
    );
    assert!(
        !store
            .forget_if_unchanged(&claim.key, &completed)
            .await
            .unwrap()
    );
}
