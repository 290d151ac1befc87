//! Periodic deletion of expired records.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::ConfigError;
use crate::delays::{Delays, spread};
use crate::meter;
use crate::store::{RecordKind, Store, StoreError};
use crate::task::Background;

/// Locked rows can make a batch small while much is left, so one small batch does not end a sweep.
/// This many in a row do, since on a busy store no batch is ever empty.
const MAX_SMALL_BATCHES: usize = 10;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

/// How expired records are deleted, in stores that do not expire them by themselves.
///
/// A sweep deletes batch after batch until nothing expired is left. In the background it rests after
/// each batch for as long as that took, and after an error it goes on within 30 seconds.
///
/// ```
/// use std::time::Duration;
///
/// use idempotency_guard::store::Cleanup;
///
/// let cleanup = Cleanup::new().interval(Duration::from_secs(60));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Cleanup {
    automatic: bool,
    interval: Duration,
    batch_size: usize,
    max_batches: usize,
}

impl Default for Cleanup {
    fn default() -> Self {
        Self {
            automatic: true,
            interval: Duration::from_secs(300),
            batch_size: 1000,
            max_batches: usize::MAX,
        }
    }
}

impl Cleanup {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether sweeps run in the background. Default: `true`. Without them the store grows until
    /// you call `purge`.
    pub fn automatic(self, automatic: bool) -> Self {
        Self { automatic, ..self }
    }

    /// The time from the end of one sweep to the next. Default: 5 minutes.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// The records deleted by one statement. Default: 1,000. Larger batches hold their locks
    /// longer.
    pub fn batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// The most batches in one sweep. Default: no limit. With one, the store grows if more records
    /// expire between two sweeps than one may delete.
    pub fn max_batches(self, max_batches: usize) -> Self {
        Self {
            max_batches,
            ..self
        }
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        ConfigError::check_duration("cleanup.interval", self.interval)?;
        ConfigError::check_nonzero("cleanup.batch_size", self.batch_size)?;
        if self.batch_size > 1_000_000 {
            return Err(ConfigError::new(
                "cleanup.batch_size",
                "must not exceed 1,000,000",
            ));
        }
        ConfigError::check_nonzero("cleanup.max_batches", self.max_batches)
    }
}

/// Runs a [`Cleanup`] for one kind of record, until it is dropped.
pub(crate) struct Sweeper {
    sweep: Sweep,
    task: Background,
}

impl Sweeper {
    pub(crate) fn new(store: Arc<dyn Store>, kind: RecordKind, options: Cleanup) -> Self {
        Self {
            sweep: Sweep {
                store,
                kind,
                options,
            },
            task: Background::default(),
        }
    }

    /// Starts the background sweeps if they are wanted and not running. Cheap enough to call on
    /// every use.
    pub(crate) fn ensure_running(&self) {
        if self.sweep.options.automatic {
            self.task
                .ensure_running(|| self.sweep.clone().run_periodically());
        }
    }

    /// Sweeps once, with no rest and no retry, and returns how many records went.
    pub(crate) async fn sweep(&self) -> Result<usize, StoreError> {
        self.sweep.run_once().await
    }
}

#[derive(Clone)]
struct Sweep {
    store: Arc<dyn Store>,
    kind: RecordKind,
    options: Cleanup,
}

impl Sweep {
    async fn run_periodically(self) {
        // A random first delay spreads out instances that start together, and lets short-lived ones
        // sweep too.
        let mut delay = spread(self.options.interval, 0.0, 1.0);
        loop {
            sleep(delay).await;
            self.run_gently().await;
            delay = self.options.interval;
        }
    }

    async fn run_gently(&self) {
        let mut retries = Delays::doubling(FIRST_RETRY, LONGEST_RETRY.min(self.options.interval));
        let mut tally = Tally::start();
        while !tally.is_complete(&self.options) {
            let started = Instant::now();
            match self.purge_batch(&mut tally).await {
                Ok(()) => {
                    retries.reset();
                    sleep(started.elapsed()).await;
                }
                Err(error) => {
                    tracing::warn!(%error, kind = ?self.kind, "could not purge expired records");
                    sleep(retries.next_delay()).await;
                }
            }
        }
        self.report(&tally);
    }

    async fn run_once(&self) -> Result<usize, StoreError> {
        let mut tally = Tally::start();
        while !tally.is_complete(&self.options) {
            self.purge_batch(&mut tally).await?;
        }
        self.report(&tally);
        Ok(tally.purged)
    }

    async fn purge_batch(&self, tally: &mut Tally) -> Result<(), StoreError> {
        let purged = self.store.purge(self.kind, self.options.batch_size).await?;
        meter::counter!("idempotency.purge.total", "kind" => self.label()).increment(purged as u64);
        tally.add_batch(purged, &self.options);
        // A store in this process answers without ever yielding.
        tokio::task::yield_now().await;
        Ok(())
    }

    fn report(&self, tally: &Tally) {
        let kind = self.label();
        meter::histogram!("idempotency.purge.latency", "kind" => kind)
            .record(tally.started.elapsed().as_secs_f64() * 1e3);
        tracing::debug!(kind, purged = tally.purged, "purged expired records");
    }

    fn label(&self) -> &'static str {
        match self.kind {
            RecordKind::Keys => "keys",
            RecordKind::Messages => "messages",
            RecordKind::Receipts => "receipts",
        }
    }
}

/// How far one sweep has come.
struct Tally {
    started: Instant,
    purged: usize,
    batches: usize,
    small_batches_in_a_row: usize,
    found_nothing: bool,
}

impl Tally {
    fn start() -> Self {
        Self {
            started: Instant::now(),
            purged: 0,
            batches: 0,
            small_batches_in_a_row: 0,
            found_nothing: false,
        }
    }

    fn add_batch(&mut self, purged: usize, options: &Cleanup) {
        self.purged += purged;
        self.batches += 1;
        self.found_nothing = purged == 0;
        if purged < options.batch_size / 2 {
            self.small_batches_in_a_row += 1;
        } else {
            self.small_batches_in_a_row = 0;
        }
    }

    fn is_complete(&self, options: &Cleanup) -> bool {
        self.found_nothing
            || self.small_batches_in_a_row >= MAX_SMALL_BATCHES
            || self.batches >= options.max_batches
    }
}
