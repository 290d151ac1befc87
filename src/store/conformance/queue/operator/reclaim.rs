//! The case for a queue store that lets an operator take a message from a dispatcher that has died.

use super::fixture::*;
use crate::store::WriteOutcome;

pub(in crate::store::conformance) async fn only_a_message_whose_lease_is_over_is_reclaimed(
    store: SharedQueueStore,
) {
    let queue = TestQueue::new(store);
    let live = queue.add("live").await;
    queue.expect(&["live"]).await;
    let [head, follower] = queue.add_lane("entity", ["head", "follower"]).await;
    let abandoned = queue.abandon().await;
    let stale = Amendment {
        expected_history: "stale".into(),
        ..Amendment::new(&abandoned, Change::Reclaim)
    };
    assert_eq!(queue.amend(&[stale]).await, [false]);

    let applied = queue.try_change(&[live, head], Change::Reclaim).await;
    assert_eq!(applied, [false, true]);
    assert_eq!(queue.counts().await, [2, 1, 0, 0]);
    assert_eq!(queue.report(head, DONE, None).await, WriteOutcome::Lost);
    queue.settle(live, DONE).await;

    assert_eq!(queue.expect(&["head"]).await[0].recoveries, 1);
    queue.settle(head, DONE).await;
    assert_eq!(queue.expect(&["follower"]).await[0].id, follower);
}
