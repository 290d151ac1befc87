//! Waiting for the database's only write lock.

use std::thread;
use std::time::{Duration, Instant};

use idempotency_guard::store::{Delays, StoreErrorKind};
use rusqlite::Connection;
use tokio::sync::watch;

use crate::error::{Failure, Result, is_busy};

/// A longer wait than this is taken for a long transaction rather than for another store's batch.
const LOCKED_OUT_AFTER: Duration = Duration::from_millis(50);

/// SQLite's own busy handler backs off to 100 ms, and so misses the gaps between a busy process's
/// commits.
const FIRST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(2);

#[derive(Default)]
pub(super) struct WriteLock {
    locked_out: watch::Sender<bool>,
}

impl WriteLock {
    /// Begins a write transaction, trying for as long as it is `wanted`. The connection must have
    /// no busy timeout.
    pub(super) fn begin(&self, connection: &Connection, wanted: impl Fn() -> bool) -> Result<()> {
        let started = Instant::now();
        let mut pauses = Delays::doubling(FIRST_PAUSE, LONGEST_PAUSE);
        let outcome = loop {
            match connection
                .prepare_cached("BEGIN IMMEDIATE")
                .and_then(|mut begin| begin.execute([]))
            {
                Err(error) if is_busy(&error) => {}
                outcome => break outcome.map(drop).map_err(Failure::from),
            }
            if !wanted() {
                break Err(Failure::new(
                    StoreErrorKind::Timeout,
                    "another connection holds the write lock",
                ));
            }
            self.report(started.elapsed() >= LOCKED_OUT_AFTER);
            thread::sleep(pauses.next_delay());
        };
        self.report(false);
        outcome
    }

    pub(super) fn is_locked_out(&self) -> bool {
        *self.locked_out.borrow()
    }

    pub(super) async fn locked_out(&self) {
        // The sender is in `self`, so the channel cannot close.
        let _ = self
            .locked_out
            .subscribe()
            .wait_for(|locked_out| *locked_out)
            .await;
    }

    fn report(&self, locked_out: bool) {
        self.locked_out.send_if_modified(|reported| {
            let changed = *reported != locked_out;
            *reported = locked_out;
            changed
        });
    }
}
