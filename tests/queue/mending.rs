//! What an operator's changes do to a queue with a dispatcher.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use idempotency_guard::queue::*;
use idempotency_guard::store::{EnqueueOutcome, Labels, NewMessage, QueueStore, StoreErrorKind};
use test_support::eventually;
use tokio::time::sleep;

use crate::support::*;

/// A handler that answers as `fail` does until the flag is set.
fn mendable(
    rig: &Rig,
    fail: fn(&Delivery) -> Result<(), HandlerError>,
) -> (Handler, Arc<AtomicBool>) {
    let mended = Arc::new(AtomicBool::new(false));
    let flag = mended.clone();
    let handler = rig.handler("h", move |delivery| {
        if flag.load(Ordering::SeqCst) {
            return Ok(());
        }
        fail(delivery)
    });
    (handler, mended)
}

fn head_waits(delivery: &Delivery) -> Result<(), HandlerError> {
    match delivery.event_id() {
        "head" => Err(HandlerError::retry_after(HOUR, "later")),
        _ => Ok(()),
    }
}

async fn waits_for_a_retry(rig: &Rig, id: MessageId) {
    eventually("the message waits for a retry", || async {
        rig.queue.get(id).await.unwrap().unwrap().retry_at.is_some()
    })
    .await;
}

#[tokio::test]
async fn unmatched_events_are_replayed_in_their_entitys_order_once_there_is_a_handler() {
    let rig = Rig::new();
    let old = rig.start([rig.succeeding("old").event("other")], options());
    // More than a page of the store, so that the order must hold across pages.
    let expected: Vec<_> = (0..1500).map(|number| format!("new:{number}")).collect();
    for number in 0..1500 {
        rig.put(message(&number.to_string(), Some("e"))).await;
    }
    rig.until(|counts| counts.processed == 1500).await;
    old.drain().await;

    rig.start([rig.succeeding("new")], options());
    let unmatched = rig.queue.bulk(Search::new().unmatched(true));
    let preview = unmatched.clone().dry_run(true).replay(&[]).await.unwrap();
    assert_eq!(preview.changed, 1500);
    assert_eq!(rig.queue.counts().await.unwrap().processed, 1500);
    assert_eq!(unmatched.replay(&[]).await.unwrap(), preview);
    rig.until(|counts| counts.processed == 1500).await;
    assert_eq!(rig.log.lines(), expected);
    assert_eq!(unmatched.replay(&[]).await.unwrap().changed, 0);
}

#[tokio::test]
async fn a_retry_that_an_instance_without_its_handler_took_is_unmatched() {
    let rig = Rig::new();
    let failing = rig.handler("new", |_| Err(HandlerError::permanent("no")));
    let new = rig.start([rig.succeeding("old"), failing], options());
    let id = rig.send("1").await;
    assert!(!rig.dead(id).await.unmatched);
    new.drain().await;

    rig.start([rig.succeeding("old")], options());
    rig.queue.retry(id).await.unwrap();
    assert!(rig.processed(id).await.unmatched);
}

#[tokio::test]
async fn a_replay_reruns_only_the_handlers_named_and_with_the_same_downstream_key() {
    let rig = Rig::new();
    let keys = Log::default();
    let log = keys.clone();
    let second = rig.handler("second", move |delivery| {
        log.push(delivery.downstream_key("bank", "pay"));
        Ok(())
    });
    rig.start([rig.succeeding("first"), second], options());
    let id = rig.send("1").await;
    rig.processed(id).await;

    assert!(rig.queue.replay(id, &[]).await.unwrap());
    assert!(!rig.processed(id).await.unmatched);
    assert!(rig.queue.replay(id, &["second"]).await.unwrap());
    rig.processed(id).await;
    assert_eq!(rig.log.lines(), ["first:1", "second:1", "second:1"]);
    assert_eq!(keys.lines()[0], keys.lines()[1]);

    // A handle that knows no dispatcher goes by the message's own attempts.
    let remote = Queue::new(rig.store.clone(), INBOX).unwrap();
    let bulk = remote.bulk(Search::new().event_id("1")).dry_run(true);
    assert_eq!(bulk.replay(&["first"]).await.unwrap().changed, 1);
    let mistyped = bulk.replay(&["frist"]).await.unwrap_err();
    assert!(mistyped.to_string().contains("frist"));
    assert!(remote.replay(id, &["frist"]).await.is_err());
}

#[tokio::test]
async fn a_message_that_is_run_now_goes_before_its_follower() {
    let rig = Rig::new();
    let (handler, mended) = mendable(&rig, head_waits);
    rig.start([handler], options());
    let head = rig.put(message("head", Some("e"))).await;
    let follower = rig.put(message("follower", Some("e"))).await;
    waits_for_a_retry(&rig, head).await;
    let record = rig.queue.get(follower).await.unwrap().unwrap();
    assert_eq!(rig.queue.blocked_by(&record).await.unwrap(), Some(head));

    mended.store(true, Ordering::SeqCst);
    assert!(!rig.queue.run_now(follower).await.unwrap());
    assert!(rig.queue.run_now(head).await.unwrap());
    rig.processed(follower).await;
    assert_eq!(rig.log.lines(), ["h:head", "h:head", "h:follower"]);
}

#[tokio::test]
async fn a_cancelled_message_frees_its_follower_and_runs_again_only_if_it_is_asked_for() {
    let rig = Rig::new();
    let (handler, mended) = mendable(&rig, head_waits);
    rig.start([handler], options());
    let head = rig.put(message("head", Some("e"))).await;
    let follower = rig.put(message("follower", Some("e"))).await;
    waits_for_a_retry(&rig, head).await;

    assert!(rig.queue.cancel(head).await.unwrap());
    rig.processed(follower).await;
    let record = rig.processed(head).await;
    assert!(record.cancelled && !record.unmatched);
    assert_eq!(record.message.payload(), "{}");
    let resent = rig.store.enqueue(message("head", Some("e"))).await;
    assert_eq!(resent.unwrap(), EnqueueOutcome::Duplicate);

    mended.store(true, Ordering::SeqCst);
    let broad = rig.queue.bulk(Search::new().entity("e"));
    let outcome = broad.replay(&[]).await.unwrap();
    assert_eq!((outcome.changed, outcome.skipped), (1, 1));
    let named = rig.queue.bulk(Search::new().cancelled(true));
    assert_eq!(named.replay(&[]).await.unwrap().changed, 1);
    assert!(!rig.processed(head).await.cancelled);
    assert_eq!(rig.log.count("h:head"), 2);
}

#[tokio::test]
async fn an_erased_dead_letter_keeps_nothing_of_its_payload_and_never_runs_again() {
    let rig = Rig::new();
    let quoting = rig.handler("h", |_| Err(HandlerError::permanent("private")));
    let running = rig.start([quoting], options());
    let dead = rig.send("dead").await;
    rig.dead(dead).await;
    running.drain().await;
    let pending = rig.send("pending").await;

    let outcome = rig.queue.bulk(Search::new().provider("stripe"));
    let outcome = outcome.erase().await.unwrap();
    assert_eq!((outcome.changed, outcome.skipped), (1, 1));
    assert!(!rig.queue.erase(pending).await.unwrap());

    let stored = rig.store.get(INBOX, dead).await.unwrap().unwrap();
    assert!(stored.payload.is_empty());
    assert!(!String::from_utf8_lossy(&stored.progress.history).contains("private"));
    let resent = rig.store.enqueue(message("dead", None)).await;
    assert_eq!(resent.unwrap(), EnqueueOutcome::Duplicate);
    assert!(!rig.queue.retry(dead).await.unwrap());
    assert!(!rig.queue.replay(dead, &[]).await.unwrap());
    assert!(rig.processed(dead).await.erased);
}

#[tokio::test]
async fn old_payloads_are_erased_once_their_messages_are_processed() {
    let rig = Rig::new();
    let (handler, mended) = mendable(&rig, |delivery| match delivery.event_id() {
        "dead" => Err(HandlerError::permanent("no")),
        _ => Ok(()),
    });
    rig.start([handler], options().payload_retention(ms(1)));
    let is_erased = async |id| {
        eventually("the payload is erased", || async {
            rig.queue.get(id).await.unwrap().unwrap().erased
        })
        .await;
    };
    let dead = rig.send("dead").await;
    is_erased(rig.send("first").await).await;
    is_erased(rig.send("second").await).await;
    assert_eq!(rig.dead(dead).await.message.payload(), "{}");

    mended.store(true, Ordering::SeqCst);
    rig.queue.retry(dead).await.unwrap();
    is_erased(dead).await;
}

fn of_tenant(tenant: &str, event_id: &str) -> NewMessage {
    let labels = Labels::new(
        "stripe".into(),
        "invoice.paid".into(),
        event_id.into(),
        Some(tenant.into()),
        None,
    );
    NewMessage::new(INBOX, labels, Bytes::new(), Bytes::from_static(b"{}"))
}

#[tokio::test]
async fn a_dispatcher_of_one_tenant_erases_no_other_payloads() {
    let rig = Rig::new();
    let others = [rig.put(of_tenant("b", "1")).await, rig.send("2").await];
    let own = rig.put(of_tenant("a", "3")).await;
    let for_all = rig.start([rig.succeeding("h")], options());
    rig.until(|counts| counts.processed == 3).await;
    for_all.drain().await;

    let limited = options().tenant("a").payload_retention(ms(1));
    rig.start([rig.succeeding("h")], limited);
    // The others are older, so the pass that erases this one has gone over them.
    eventually("the tenant's payload is erased", || async {
        rig.queue.get(own).await.unwrap().unwrap().erased
    })
    .await;
    for id in others {
        assert_eq!(rig.processed(id).await.message.payload(), "{}");
    }
}

#[tokio::test]
async fn a_cancelled_message_is_kept_for_its_own_tenants_retention() {
    let rig = Rig::new();
    let brief = options().tenant("a").retention(ms(1));
    for options in [options().retention(HOUR), brief] {
        drop(Dispatcher::new(rig.queue.clone(), [rig.succeeding("h")], options).unwrap());
    }
    let other = rig.put(of_tenant("b", "1")).await;
    let own = rig.put(of_tenant("a", "2")).await;
    for id in [other, own] {
        assert!(rig.queue.cancel(id).await.unwrap());
    }
    eventually("the tenant's message is purged", || async {
        rig.queue.purge().await.unwrap();
        rig.queue.get(own).await.unwrap().is_none()
    })
    .await;
    assert!(rig.queue.get(other).await.unwrap().is_some());
}

#[tokio::test]
async fn a_rerun_may_name_a_handler_of_any_tenants_dispatcher() {
    let rig = Rig::new();
    for tenant in ["a", "b"] {
        let handlers = [rig.succeeding(tenant)];
        drop(Dispatcher::new(rig.queue.clone(), handlers, options().tenant(tenant)).unwrap());
    }
    let id = rig.put(of_tenant("a", "1")).await;
    rig.queue.cancel(id).await.unwrap();
    assert!(rig.queue.replay(id, &["a"]).await.unwrap());
}

#[tokio::test(start_paused = true)]
async fn a_young_payload_is_kept() {
    let rig = Rig::new();
    rig.start([rig.succeeding("h")], options().payload_retention(HOUR));
    let id = rig.send("1").await;
    sleep(ms(200_000)).await;
    assert_eq!(rig.processed(id).await.message.payload(), "{}");
}

#[tokio::test(start_paused = true)]
async fn a_pause_lets_running_handlers_finish_and_holds_through_a_restart() {
    let rig = Rig::new();
    let (gated, gate) = rig.gated();
    let first = rig.start([gated, rig.succeeding("after")], options().concurrency(1));
    rig.send_many(3).await;
    rig.log.has(1, "start").await;
    let elsewhere = Queue::new(rig.store.clone(), INBOX).unwrap();
    elsewhere.pause().await.unwrap();
    sleep(ms(2000)).await;
    gate.open();
    sleep(ms(10_000)).await;
    assert_eq!(rig.log.lines(), ["start", "end"]);
    first.drain().await;

    rig.start([rig.succeeding("restarted")], options());
    rig.send("while paused").await;
    sleep(ms(10_000)).await;
    assert_eq!(rig.queue.counts().await.unwrap().pending, 4);
    elsewhere.resume().await.unwrap();
    sleep(ms(2000)).await;
    assert_eq!(rig.queue.counts().await.unwrap().processed, 4);
}

#[tokio::test]
async fn a_store_of_the_first_release_keeps_to_every_filter_and_names_what_it_lacks() {
    let rig = Rig::on_first_release();
    let failing = rig.handler("h", |delivery| {
        Err(HandlerError::permanent(delivery.event_id().to_owned()))
    });
    let running = rig.start([failing], options());
    let id = rig.put(message("a", Some("one"))).await;
    rig.put(message("b", Some("one"))).await;
    rig.put(message("c", Some("two"))).await;
    rig.until(|counts| counts.dead == 3).await;
    running.drain().await;

    let of_one = rig.queue.bulk(Search::new().entity("one").error("b"));
    assert_eq!(of_one.retry_dead().await.unwrap().changed, 1);
    let of_two = rig.queue.bulk(Search::new().entity("two"));
    assert_eq!(of_two.discard_dead().await.unwrap().changed, 1);
    rig.dead(id).await;

    for (error, method) in [
        (of_two.replay(&[]).await.unwrap_err(), "amend"),
        (rig.queue.erase(id).await.unwrap_err(), "amend"),
        (rig.queue.cancel(id).await.unwrap_err(), "amend"),
        (rig.queue.pause().await.unwrap_err(), "set_paused"),
    ] {
        assert_eq!(error.kind(), StoreErrorKind::Unsupported);
        assert!(error.to_string().contains(method), "{error}");
    }
    assert!(rig.queue.retry(id).await.unwrap());
    assert!(!rig.queue.discard(id).await.unwrap());
    for (options, method) in [
        (options().max_per_tenant(1), "fetch_except"),
        (options().payload_retention(HOUR), "amend"),
    ] {
        let refused = Dispatcher::new(rig.queue.clone(), [rig.succeeding("h")], options);
        assert!(refused.unwrap_err().to_string().contains(method));
    }
}
