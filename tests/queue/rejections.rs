//! Settlements that the store rejects. Time is paused.

use std::time::Duration;

use idempotency_guard::store::Next;
use tokio::time::{sleep, timeout};

use crate::faulty::Fault;
use crate::support::*;
use crate::telemetry::capture_log;

const LEASE: Duration = Duration::from_secs(30);

/// Rejects every call that would end one of these events. Their leases can still be renewed.
fn reject_reports(rig: &Rig, event_ids: &[&str]) {
    let ids: Vec<_> = event_ids.iter().map(|id| message(id, None).id).collect();
    rig.store.on_settle(move |settlement| {
        let is_report = !matches!(settlement.next, Next::Renew { .. });
        (is_report && ids.contains(&settlement.id)).then_some(Fault::Reject)
    });
}

#[tokio::test(start_paused = true)]
async fn a_rejected_report_holds_no_other_and_its_handler_does_not_run_again() {
    let (output, _capturing) = capture_log();
    let rig = Rig::new();
    reject_reports(&rig, &["7", "8", "150"]);
    rig.send_many(300).await;
    let options = options().lease(LEASE).poll_interval(ms(1000));
    rig.start([rig.succeeding("h")], options);
    sleep(ms(10)).await;
    assert_eq!(rig.queue.counts().await.unwrap().processed, 297);

    sleep(LEASE * 3).await;
    let logged = output.lines().concat();
    assert!((3..=4).contains(&logged.matches("rejects a message's write").count()));
    rig.store.heal();
    rig.until(|counts| counts.processed == 300).await;
    assert_eq!(rig.log.lines().len(), 300);
}

#[tokio::test(start_paused = true)]
async fn a_store_that_rejects_everything_is_asked_about_once_a_second_for_each_write() {
    let rig = Rig::new();
    rig.store.on_settle(|_| Some(Fault::Reject));
    rig.send_many(20).await;
    rig.start([rig.succeeding("h")], options());
    sleep(ms(5000)).await;
    rig.store.settle_sizes.lock().unwrap().clear();
    sleep(ms(10_000)).await;
    assert!(rig.store.settle_sizes.lock().unwrap().len() <= 20 * 11);
    rig.store.heal();
    rig.until(|counts| counts.processed == 20).await;
}

#[tokio::test(start_paused = true)]
async fn stopping_stores_the_other_reports_and_ends_despite_a_rejected_one() {
    for drain in [true, false] {
        let rig = Rig::new();
        reject_reports(&rig, &["3"]);
        rig.send_many(8).await;
        let (gated, gate) = rig.gated();
        let running = rig.start([gated], options().lease(LEASE));
        rig.log.has(8, "start").await;
        if drain {
            gate.open();
            timeout(LEASE, running.drain()).await.unwrap();
        } else {
            timeout(ms(100), running.cancel()).await.unwrap();
        }
        assert_eq!(rig.queue.counts().await.unwrap().running, 1);
    }
}
