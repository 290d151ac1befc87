//! A confirmation takes what its preview showed, and takes it once.

use idempotency_guard::MemoryStore;
use idempotency_guard::queue::*;
use idempotency_guard::store::{EnqueueOutcome, Fetch, QueueStore, StoreErrorKind};
use idempotency_guard::testing::{FailingStore, StoreCall, StoreFault};
use test_support::eventually;

use crate::support::*;

fn fatal(rig: &Rig) -> Handler {
    rig.handler("h", |_| Err(HandlerError::permanent("no")))
}

fn counts(outcome: BulkOutcome) -> (usize, usize) {
    (outcome.changed, outcome.skipped)
}

async fn preview(queue: &Queue, action: Action) -> Preview {
    let all = queue.bulk(Search::new().provider("stripe"));
    all.preview(action).await.unwrap()
}

/// As another process would, which has only the store and the preview's bytes.
async fn confirm_elsewhere(rig: &Rig, preview: &Preview) -> (usize, usize) {
    let queue = Queue::new(rig.store.clone(), INBOX).unwrap();
    let preview = Preview::from_bytes(&preview.to_bytes()).unwrap();
    counts(queue.confirm(&preview).await.unwrap())
}

#[tokio::test]
async fn no_message_is_taken_that_died_or_died_again_after_the_preview() {
    for rig in [Rig::new(), Rig::on_first_release()] {
        let (gated, gate) = rig.gated();
        rig.start([gated.event("slow"), fatal(&rig)], options());
        let first = rig.send("first").await;
        let mut slow = message("stored early", None);
        slow.labels.event_type = "slow".into();
        let dies_late = rig.put(slow).await;
        let dies_again = rig.send("again").await;
        let last = rig.send("last").await;
        rig.until(|counts| counts.dead == 3).await;
        let shown = preview(&rig.queue, Action::Discard).await;
        assert_eq!(shown.count(), 3);

        gate.open();
        rig.send("again").await;
        let new = rig.send("new").await;
        rig.until(|counts| counts.dead == 5).await;
        assert_eq!(confirm_elsewhere(&rig, &shown).await, (2, 1));
        for id in [dies_late, dies_again, new] {
            rig.dead(id).await;
        }
        for id in [first, last] {
            assert!(rig.queue.get(id).await.unwrap().is_none());
        }
    }
}

#[tokio::test]
async fn a_discarded_event_that_is_sent_again_outlives_a_second_confirmation() {
    let rig = Rig::new();
    rig.start([fatal(&rig)], options());
    rig.dead(rig.send("1").await).await;
    let shown = preview(&rig.queue, Action::Discard).await;
    assert_eq!(confirm_elsewhere(&rig, &shown).await, (1, 0));
    let id = rig.send("1").await;
    rig.dead(id).await;
    assert_eq!(confirm_elsewhere(&rig, &shown).await, (1, 0));
    rig.dead(id).await;
}

#[tokio::test]
async fn every_action_confirmed_at_once_and_again_later_acts_once_and_answers_the_same() {
    const COUNT: usize = 450;
    let rerun = vec!["ok".to_owned()];
    for (action, calls) in [
        (Action::Retry, 2),
        (Action::Discard, 1),
        (Action::Cancel, 1),
        (Action::Erase, 1),
        (Action::Replay { rerun }, 2),
    ] {
        let rig = Rig::new();
        let handler = match action {
            Action::Replay { .. } => rig.succeeding("ok"),
            _ => fatal(&rig),
        };
        rig.start([handler], options());
        let is_idle = async || rig.until(|counts| counts.oldest_backlog.is_none()).await;
        rig.send_many(COUNT).await;
        is_idle().await;

        let shown = preview(&rig.queue, action.clone()).await;
        let confirm = || confirm_elsewhere(&rig, &shown);
        let (one, other) = tokio::join!(confirm(), confirm());
        is_idle().await;
        let later = confirm().await;
        is_idle().await;
        assert_eq!([one, other, later], [(COUNT, 0); 3], "{action:?}");
        assert_eq!(rig.log.lines().len(), COUNT * calls, "{action:?}");
    }
}

#[tokio::test]
async fn of_two_operators_previews_only_the_first_confirmed_acts() {
    let rig = Rig::new();
    rig.start([rig.succeeding("h")], options());
    let id = rig.send("1").await;
    rig.processed(id).await;
    let replay = || Action::Replay {
        rerun: vec!["h".to_owned()],
    };
    let mine = preview(&rig.queue, replay()).await;
    let theirs = preview(&rig.queue, replay()).await;
    assert_eq!(confirm_elsewhere(&rig, &theirs).await, (1, 0));
    rig.processed(id).await;
    assert_eq!(confirm_elsewhere(&rig, &mine).await, (0, 1));
    assert_eq!(rig.log.count("h:1"), 2);
}

#[tokio::test]
async fn an_erasure_that_failed_halfway_is_finished_by_confirming_it_again() {
    let rig = Rig::new();
    rig.start([fatal(&rig)], options());
    let id = rig.send("1").await;
    rig.dead(id).await;
    let store = FailingStore::new(rig.store.inner.clone());
    let queue = Queue::new(store.clone(), INBOX).unwrap();
    let shown = preview(&queue, Action::Erase).await;

    store.fail_next(StoreCall::Amend, 1, StoreFault::LoseReply);
    queue.confirm(&shown).await.unwrap_err();
    let halfway = rig.processed(id).await;
    assert!(halfway.cancelled && !halfway.erased);
    assert_eq!(counts(queue.confirm(&shown).await.unwrap()), (1, 0));
    assert!(rig.processed(id).await.erased);
}

#[tokio::test]
async fn the_faults_for_retrying_and_discarding_reach_those_changes() {
    let rig = Rig::new();
    rig.start([fatal(&rig)], options());
    let id = rig.send("1").await;
    rig.dead(id).await;
    let store = FailingStore::new(rig.store.inner.clone());
    let queue = Queue::new(store.clone(), INBOX).unwrap();

    store.fail_next(StoreCall::Revive, 1, StoreFault::DOWN);
    queue.retry(id).await.unwrap_err();
    store.fail_next(StoreCall::Discard, 1, StoreFault::DOWN);
    queue.discard(id).await.unwrap_err();
    assert!(queue.discard(id).await.unwrap());
    assert_eq!(store.calls(StoreCall::Discard), 2);
}

#[test]
fn a_preview_may_start_at_sequence_0_but_lists_no_message_twice() {
    let start = b"\x01\x05inbox\x05retry\x00\x01\x06Search\x07\x00\x01\x02";
    let read = |messages: &[u8]| Preview::from_bytes(&[start, messages].concat());
    assert_eq!(read(b"\x00\x09\x01\x09").unwrap().count(), 2);
    read(b"\x01\x09\x00\x09").unwrap_err();
}

#[tokio::test]
async fn a_preview_of_another_queue_is_refused() {
    let rig = Rig::new();
    let shown = preview(&rig.queue, Action::Discard).await;
    let outbox = Queue::new(MemoryStore::new(), "outbox").unwrap();
    let refused = outbox.confirm(&shown).await.unwrap_err();
    assert_eq!(refused.kind(), StoreErrorKind::Config);
}

#[tokio::test]
async fn messages_that_lie_far_apart_are_all_confirmed() {
    let rig = Rig::new();
    for number in 0..3000 {
        let entity = (number % 97 == 0 || number > 2900).then_some("wanted");
        rig.put(message(&number.to_string(), entity)).await;
    }
    let wanted = rig.queue.bulk(Search::new().entity("wanted"));
    let shown = wanted.preview(Action::Cancel).await.unwrap();
    assert_eq!(confirm_elsewhere(&rig, &shown).await, (129, 0));
    assert_eq!(rig.queue.counts().await.unwrap().pending, 3000 - 129);
}

#[tokio::test]
async fn cancelling_an_entitys_backlog_lets_none_of_it_run() {
    let rig = Rig::new();
    let waits = rig.handler("h", |_| Err(HandlerError::retry_after(HOUR, "later")));
    rig.start([waits], options());
    for number in 0..700 {
        rig.put(message(&number.to_string(), Some("e"))).await;
    }
    rig.log.has(1, "h:0").await;
    rig.until(|counts| counts.running == 0).await;

    let unfiltered = rig.queue.bulk(Search::new()).cancel().await;
    assert_eq!(unfiltered.unwrap_err().kind(), StoreErrorKind::Config);
    let backlog = rig.queue.bulk(Search::new().entity("e"));
    assert_eq!(counts(backlog.cancel().await.unwrap()), (700, 0));
    assert_eq!(counts(backlog.cancel().await.unwrap()), (0, 0));
    assert_eq!(rig.log.lines(), ["h:0"]);
    let resent = rig.store.enqueue(message("5", Some("e"))).await.unwrap();
    assert_eq!(resent, EnqueueOutcome::Duplicate);
}

#[tokio::test]
async fn a_dead_workers_message_is_cancelled_during_a_pause_and_a_live_ones_is_not() {
    let rig = Rig::new();
    let live = rig.send("live").await;
    rig.store.fetch(&Fetch::new(INBOX, HOUR, 1)).await.unwrap();
    let abandoned = [rig.send("one").await, rig.send("other").await];
    rig.send_many(1000).await;
    rig.store.fetch(&Fetch::new(INBOX, ms(1), 2)).await.unwrap();
    rig.queue.pause().await.unwrap();
    rig.start([rig.succeeding("h")], options());

    eventually("its lease is over", || async {
        rig.queue.cancel(abandoned[0]).await.unwrap()
    })
    .await;
    assert!(!rig.queue.cancel(live).await.unwrap());
    let running = rig.queue.bulk(Search::new().state(MessageState::Running));
    assert_eq!(counts(running.cancel().await.unwrap()), (1, 1));
    for id in abandoned {
        assert!(rig.processed(id).await.cancelled);
    }
    assert!(rig.log.lines().is_empty());
}
