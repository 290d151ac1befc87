//! Finding a poison message. Time is paused, and a crash cuts a dispatcher off from the store.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use idempotency_guard::queue::*;
use idempotency_guard::store::{Fetch, Next, QueueStore};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::faulty::{Fault, Faulty};
use crate::support::*;

const LEASE: Duration = Duration::from_secs(30);
const HANDLER_TIME: Duration = Duration::from_secs(2);

/// Leases every message and lets the leases run out, as a killed process does.
async fn abandon_all(rig: &Rig) {
    let fetch = Fetch::new(INBOX, ms(1), 1000);
    rig.store.fetch(&fetch).await.unwrap();
    sleep(ms(5)).await;
}

/// Runs a process with 24 slots for `time`, and says whether the event `poison` crashed it first.
async fn crashes_within(time: Duration, rig: &Rig, max_retries: u32) -> bool {
    let mut link = Faulty::default();
    link.inner = rig.store.inner.clone();
    let process = Rig::on(link.clone());
    let crashed = Arc::new(Notify::new());
    let on_crash = crashed.clone();
    let handler = Handler::new("h", move |delivery: Delivery| {
        if delivery.event_id() == "poison" {
            link.on_settle(|_| Some(Fault::Fail));
            link.failing_fetches.store(usize::MAX, Ordering::SeqCst);
            on_crash.notify_one();
        }
        async {
            sleep(HANDLER_TIME).await;
            Ok(())
        }
    });
    let options = options().concurrency(24).lease(LEASE);
    let running = process.start([handler.max_retries(max_retries)], options);
    let has_crashed = timeout(time, crashed.notified()).await.is_ok();
    running.cancel().await;
    sleep(LEASE * 2).await;
    has_crashed
}

#[tokio::test(start_paused = true)]
async fn after_any_number_of_kills_innocent_messages_run_on_half_of_the_slots() {
    for kills in [2, 6] {
        let rig = Rig::new();
        rig.send_many(24).await;
        for _ in 0..kills {
            abandon_all(&rig).await;
        }
        assert!(!crashes_within(HANDLER_TIME * 2 + ms(100), &rig, 0).await);
        assert_eq!(rig.queue.counts().await.unwrap().processed, 24);
    }
}

#[tokio::test(start_paused = true)]
async fn a_poison_message_dies_after_three_halvings_and_costs_no_other_a_try() {
    for (place, max_retries) in [(0, 0), (0, 5), (11, 1), (23, 0), (23, 5), (59, 2)] {
        let rig = Rig::new();
        let mut ids = Vec::new();
        for number in 0..60 {
            let innocent = number.to_string();
            let event_id = if number == place { "poison" } else { &innocent };
            ids.push(rig.send(event_id).await);
        }
        let mut crashes = 0;
        while crashes_within(ms(200_000), &rig, max_retries).await {
            crashes += 1;
            assert!(crashes <= 2 + 3 + max_retries + 1, "at {place}");
        }
        assert_eq!(rig.dead(ids.remove(place)).await.tries, max_retries + 1);
        for id in ids {
            assert_eq!(rig.processed(id).await.tries, 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_last_try_waits_until_the_running_handlers_have_ended() {
    let rig = Rig::new();
    let suspect = rig.send("suspect").await;
    abandon_all(&rig).await;
    let until_later = Fetch::new(INBOX, ms(1500), 1);
    rig.store.fetch(&until_later).await.unwrap();
    rig.send("running").await;
    let (gated, gate) = rig.gated();
    // Only its second handler has no retry to spare.
    let handlers = [gated, rig.succeeding("strict").max_retries(0)];
    rig.start(handlers, options().poll_interval(ms(1000)));
    sleep(ms(3000)).await;
    rig.send("later").await;
    sleep(ms(10_000)).await;
    assert_eq!(rig.log.lines(), ["start"]);
    let record = rig.queue.get(suspect).await.unwrap().unwrap();
    assert!(record.attempts.is_empty());

    gate.open();
    rig.until(|counts| counts.processed == 3).await;
    let mut lines = rig.log.lines();
    lines.retain(|line| line.starts_with("strict"));
    assert_eq!(lines, ["strict:running", "strict:suspect", "strict:later"]);
}

#[tokio::test(start_paused = true)]
async fn a_last_try_whose_report_is_rejected_holds_up_no_other_message() {
    let rig = Rig::new();
    let suspect = rig.send("suspect").await;
    abandon_all(&rig).await;
    abandon_all(&rig).await;
    rig.store.on_settle(move |settlement| {
        let is_report = !matches!(settlement.next, Next::Renew { .. });
        (is_report && settlement.id == suspect).then_some(Fault::Reject)
    });
    rig.start([rig.succeeding("h").max_retries(0)], options().lease(LEASE));
    sleep(ms(1000)).await;
    rig.send("later").await;
    sleep(ms(1000)).await;
    assert_eq!(rig.log.lines(), ["h:suspect", "h:later"]);

    rig.store.heal();
    rig.until(|counts| counts.processed == 2).await;
    assert_eq!(rig.log.lines().len(), 2);
}
