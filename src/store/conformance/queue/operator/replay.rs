//! The cases for a queue store that replays a message in the lane with which it was enqueued.

use super::fixture::*;

/// Adds a message of `entity` in a lane of the caller's choice.
async fn add(queue: &TestQueue, entity: &str, name: &str, lane: Option<LaneId>) -> MessageId {
    let mut message = queue.message(labels(name, None, Some(entity)));
    message.lane = lane;
    queue.store_new(message).await
}

pub(in crate::store::conformance) async fn messages_that_were_stored_without_order_are_replayed_without_it(
    store: SharedQueueStore,
) {
    let queue = TestQueue::new(store);
    let processed = add(&queue, "entity", "processed", None).await;
    queue.expect(&["processed"]).await;
    queue.settle(processed, DONE).await;
    let cancelled = add(&queue, "entity", "cancelled", None).await;
    queue.change(&[cancelled], CANCEL).await;

    let both = [processed, cancelled];
    queue.change(&both, queue.replay_in("entity")).await;
    queue.expect(&["processed", "cancelled"]).await;
}

pub(in crate::store::conformance) async fn a_replay_keeps_a_lane_that_the_labels_do_not_give(
    store: SharedQueueStore,
) {
    let queue = TestQueue::new(store);
    let old = add(&queue, "entity", "old", Some(queue.lane("other"))).await;
    queue.expect(&["old"]).await;
    queue.settle(old, DONE).await;
    let [head] = queue.add_lane("other", ["head"]).await;
    queue.expect(&["head"]).await;

    queue.change(&[old], queue.replay_in("entity")).await;
    queue.expect(&[]).await;
    queue.settle(head, DONE).await;
    queue.expect(&["old"]).await;
}
