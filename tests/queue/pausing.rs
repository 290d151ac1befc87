//! What a dispatcher does with the pause flag. Time is paused.

use idempotency_guard::queue::*;
use idempotency_guard::store::StoreErrorKind;
use tokio::time::sleep;

use crate::support::*;
use crate::telemetry::capture_log;

#[tokio::test(start_paused = true)]
async fn after_a_pause_no_more_calls_end_than_there_are_slots() {
    let rig = Rig::new();
    rig.send_many(1300).await;
    let log = rig.log.clone();
    // Quick messages first, so that many get past their first handler before the slots fill up.
    let second = Handler::new("second", move |delivery: Delivery| {
        let log = log.clone();
        async move {
            if delivery.event_id().len() > 3 {
                sleep(ms(1000)).await;
            }
            log.push("second");
            Ok(())
        }
    });
    let handlers = [rig.succeeding("first"), second, rig.succeeding("third")];
    rig.start(handlers, options().concurrency(24).batch_size(500));
    sleep(ms(500)).await;
    rig.queue.pause().await.unwrap();
    sleep(ms(1000)).await;
    let before = rig.log.lines().len();
    sleep(ms(60_000)).await;
    assert!(rig.log.lines().len() - before <= 24);
    let counts = rig.queue.counts().await.unwrap();
    assert!(counts.running == 0 && counts.pending > 200);

    rig.queue.resume().await.unwrap();
    sleep(ms(60_000)).await;
    assert_eq!(rig.queue.counts().await.unwrap().processed, 1300);
    assert_eq!(rig.log.lines().len(), 3 * 1300, "no handler ran twice");
}

#[tokio::test(start_paused = true)]
async fn a_dispatcher_that_cannot_read_the_flag_keeps_saying_so_and_starts_when_it_can() {
    let (output, _capturing) = capture_log();
    let rig = Rig::new();
    *rig.store.pause_error.lock().unwrap() = Some(StoreErrorKind::Rejected);
    let id = rig.send("1").await;
    rig.start([rig.succeeding("h")], options());
    sleep(ms(100_000)).await;
    assert!(rig.log.lines().is_empty());
    let logged = output.lines().concat();
    assert_eq!(logged.matches("so no message starts").count(), 4);

    *rig.store.pause_error.lock().unwrap() = None;
    rig.processed(id).await;
}

#[tokio::test(start_paused = true)]
async fn a_dispatcher_starts_on_a_store_that_turns_out_to_have_no_flag() {
    let (output, _capturing) = capture_log();
    let rig = Rig::new();
    *rig.store.pause_error.lock().unwrap() = Some(StoreErrorKind::Unsupported);
    let id = rig.send("1").await;
    rig.start([rig.succeeding("h")], options());
    rig.processed(id).await;
    assert!(output.lines().concat().contains("cannot be paused"));
}
