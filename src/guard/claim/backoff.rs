//! Pauses between tries.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::delays::{Delays, spread};
use crate::store::{StoreError, WriteOutcome};

const FIRST_DELAY: Duration = Duration::from_millis(2);
const LONGEST_DELAY: Duration = Duration::from_secs(1);

/// Delays that double, with jitter, until a deadline.
pub(super) struct Backoff {
    delays: Delays,
    deadline: Instant,
}

impl Backoff {
    pub(super) fn new(patience: Duration) -> Self {
        Self {
            delays: Delays::doubling(FIRST_DELAY, LONGEST_DELAY),
            deadline: Instant::now() + patience,
        }
    }

    pub(super) fn has_time_left(&self) -> bool {
        Instant::now() < self.deadline
    }

    pub(super) async fn pause(&mut self) {
        let left = self.deadline.saturating_duration_since(Instant::now());
        sleep(jitter(self.delays.next_delay()).min(left)).await;
    }
}

/// Repeats a write while its row is locked or the store is away, for up to `patience`.
pub(crate) async fn write_patiently<F>(
    patience: Duration,
    write: impl Fn() -> F,
) -> Result<WriteOutcome, StoreError>
where
    F: Future<Output = Result<WriteOutcome, StoreError>>,
{
    let mut backoff = Backoff::new(patience);
    loop {
        let result = write().await;
        let may_pass = match &result {
            Ok(outcome) => *outcome == WriteOutcome::Busy,
            Err(error) => error.is_outage(),
        };
        if !may_pass || !backoff.has_time_left() {
            return result;
        }
        backoff.pause().await;
    }
}

/// Between three quarters of `delay` and all of it.
pub(super) fn jitter(delay: Duration) -> Duration {
    spread(delay, 0.75, 1.0)
}
