//! Background sweeps, against a store whose answers are scripted.

use std::time::Duration;

use idempotency_guard::store::Cleanup;
use tokio::time::{Instant, sleep};

use crate::faulty::PURGE_TIME;
use crate::support::*;

const FULL: Option<usize> = Some(1000);
const EMPTY: Option<usize> = Some(0);
const OUTAGE: Option<usize> = None;

/// How many of `answers` the first sweep asks for, and how long it takes to ask for them.
async fn first_sweep(cleanup: Cleanup, answers: &[Option<usize>]) -> (usize, Duration) {
    let rig = Rig::new();
    rig.store.purges.lock().unwrap().extend(answers);
    let asked = || answers.len() - rig.store.purges.lock().unwrap().len();
    let running = rig.start([rig.succeeding("h")], options().cleanup(cleanup));
    while asked() == 0 {
        sleep(PURGE_TIME).await;
    }
    let started = Instant::now();
    let mut result = (asked(), Duration::ZERO);
    while started.elapsed() < ms(100_000) {
        sleep(PURGE_TIME).await;
        if asked() > result.0 {
            result = (asked(), started.elapsed());
        }
    }
    running.cancel().await;
    result
}

#[tokio::test(start_paused = true)]
async fn a_sweep_goes_on_until_nothing_is_left_and_leaves_the_store_half_of_its_time() {
    let answers = [&[FULL; 450][..], &[EMPTY, FULL]].concat();
    let (asked, took) = first_sweep(Cleanup::new(), &answers).await;
    assert_eq!(asked, 451);
    assert!((PURGE_TIME * 895..PURGE_TIME * 1000).contains(&took));
}

#[tokio::test(start_paused = true)]
async fn a_sweep_keeps_to_max_batches() {
    let (asked, _) = first_sweep(Cleanup::new().max_batches(7), &[FULL; 20]).await;
    assert_eq!(asked, 7);
}

#[tokio::test(start_paused = true)]
async fn locked_rows_do_not_end_a_sweep_and_a_trickle_does_not_prolong_it() {
    let with_locks = [&[Some(990); 30][..], &[Some(3), Some(40), FULL]].concat();
    let answers = [&with_locks[..], &[Some(2); 50]].concat();
    let (asked, _) = first_sweep(Cleanup::new(), &answers).await;
    assert_eq!(asked, with_locks.len() + 10);
}

#[tokio::test(start_paused = true)]
async fn a_sweep_goes_on_soon_after_an_error() {
    let answers = [FULL, OUTAGE, OUTAGE, FULL, OUTAGE, FULL, EMPTY];
    let (asked, took) = first_sweep(Cleanup::new(), &answers).await;
    assert_eq!(asked, answers.len());
    assert_eq!(took.as_secs(), 1 + 2 + 1);
}
