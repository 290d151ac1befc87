//! The pause flag, the fetch that passes over tenants, the listing of one entity, and ordered
//! batches.

use super::fixture::*;
use crate::store::{EnqueueOutcome, MessageFilter};

/// The event ids of all that can run outside `tenants`, in the order stored.
async fn drain_except(queue: &TestQueue, tenants: &[&str]) -> Vec<String> {
    let mut all = Vec::new();
    loop {
        let batch = fetch_except(queue, &queue.request(100), tenants).await;
        if batch.is_empty() {
            break;
        }
        all.extend(batch);
    }
    all.sort_by_key(|message| message.sequence);
    names(&all).into_iter().map(str::to_owned).collect()
}

async fn fetch_except(queue: &TestQueue, fetch: &Fetch, tenants: &[&str]) -> Vec<StoredMessage> {
    let tenants: Vec<_> = tenants.iter().map(|&tenant| tenant.to_owned()).collect();
    queue.store.fetch_except(fetch, &tenants).await.unwrap()
}

async fn add_for(queue: &TestQueue, tenant: &str, event_id: &str, entity: Option<&str>) {
    let message = queue.message(labels(event_id, Some(tenant), entity));
    queue.store_new(message).await;
}

pub(super) async fn the_store_says_that_it_has_the_methods(store: SharedQueueStore) {
    assert!(store.has_operator_methods());
}

pub(super) async fn a_pause_is_kept_for_its_queue_and_changes_nothing_else(
    store: SharedQueueStore,
) {
    let queue = TestQueue::new(store.clone());
    assert!(!store.is_paused(&queue.name).await.unwrap());
    for paused in [false, true, true, false, true] {
        store.set_paused(&queue.name, paused).await.unwrap();
        assert_eq!(store.is_paused(&queue.name).await.unwrap(), paused);
    }
    assert!(!store.is_paused(&unique()).await.unwrap());

    let retention = SHORT;
    let id = queue.add_settled("a", Next::Processed { retention }).await;
    queue.purge_until_gone(id).await;
    assert!(store.is_paused(&queue.name).await.unwrap());
}

pub(super) async fn a_fetch_passes_over_a_backlog_of_the_tenants_named(store: SharedQueueStore) {
    let queue = TestQueue::new(store);
    queue.add_many("busy", 1200).await;
    add_for(&queue, "quiet", "between", None).await;
    queue.add_many("also busy", 300).await;
    queue.add("no tenant").await;
    add_for(&queue, "quiet", "last", Some("entity")).await;

    let others = drain_except(&queue, &["busy", "absent", "also busy"]).await;
    assert_eq!(others, ["between", "no tenant", "last"]);
    assert_eq!(queue.counts().await, [1500, 3, 0, 0]);
    let passed_over = queue.fetch(&queue.request(1)).await.remove(0);
    assert_eq!(passed_over.labels.tenant.as_deref(), Some("busy"));
    assert_eq!(passed_over.recoveries, 0);
}

pub(super) async fn tenants_to_pass_over_are_compared_exactly(store: SharedQueueStore) {
    let queue = TestQueue::new(store);
    let long = "é".repeat(Labels::MAX_BYTES / 2);
    for tenant in ["a", "A", "a ", "ab", "\"',\\{}", &long] {
        add_for(&queue, tenant, tenant, None).await;
    }
    let others = drain_except(&queue, &["a", "\"',\\{}", &long, "%", "*"]).await;
    assert_eq!(others, ["A", "a ", "ab"]);
}

pub(super) async fn a_fetch_that_passes_over_tenants_keeps_the_rules_of_a_fetch(
    store: SharedQueueStore,
) {
    let queue = TestQueue::new(store);
    queue.add_settled("not due", RETRY_LATER).await;
    add_for(&queue, "busy", "passed over", None).await;
    queue.add_lane("entity", ["head", "follower"]).await;
    lapse().await;
    queue.add("second").await;
    lapse().await;
    queue.add("third").await;

    let one = fetch_except(&queue, &queue.request(1), &["busy"]).await;
    assert_eq!(names(&one), ["head"]);
    let small_and_brief = Fetch {
        max_bytes: 1,
        lease: SHORT,
        ..queue.request(10)
    };
    let one = fetch_except(&queue, &small_and_brief, &["busy"]).await;
    assert_eq!(names(&one), ["second"]);
    lapse().await;
    assert_eq!(drain_except(&queue, &["busy"]).await, ["second", "third"]);
    assert_eq!(queue.get(one[0].id).await.recoveries, 1);
    queue.settle(one[0].id, DONE).await;
}

pub(super) async fn a_listing_by_entity_keeps_to_the_entity_and_the_filter(
    store: SharedQueueStore,
) {
    let queue = TestQueue::new(store);
    add_for(&queue, "tenant", "first", Some("entity")).await;
    add_for(&queue, "tenant", "no entity", None).await;
    add_for(&queue, "tenant", "upper case", Some("Entity")).await;
    add_for(&queue, "tenant", "padded", Some("entity ")).await;
    add_for(&queue, "other", "other tenant", Some("entity")).await;
    add_for(&queue, "tenant", "second", Some("entity")).await;

    let filter = MessageFilter::new().tenant("tenant").limit(1);
    let found = queue.list_entity("entity", filter).await;
    assert_eq!(names(&found), ["second", "first"]);
}

pub(super) async fn messages_enqueued_in_order_keep_it_and_get_their_own_outcomes(
    store: SharedQueueStore,
) {
    let queue = TestQueue::new(store);
    let event_ids: Vec<_> = (0..256).map(|number| number.to_string()).collect();
    let message = |event_id: &String| queue.message(labels(event_id, None, Some("entity")));
    let messages: Vec<_> = event_ids.iter().map(message).collect();
    queue.enqueue(&messages[0]).await;

    let outcomes = queue.store.enqueue_in_order(&messages).await.unwrap();
    assert_eq!(outcomes[0], EnqueueOutcome::Duplicate);
    assert_eq!(outcomes[1..], [EnqueueOutcome::Stored; 255]);
    let mut stored = queue.list(MessageFilter::default()).await;
    stored.sort_by_key(|message| message.sequence);
    assert_eq!(names(&stored), event_ids);
    queue.expect(&["0"]).await;
}
