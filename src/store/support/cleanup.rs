//! Periodic deletion of expired records.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::ConfigError;
use crate::delays::spread;
use crate::meter;
use crate::store::{RecordKind, Store, StoreError};
use crate::task::Background;

/// How expired records are deleted, in stores that do not expire them by themselves.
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
            max_batches: 100,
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

    /// The time between sweeps. Default: 5 minutes.
    pub fn interval(self, interval: Duration) -> Self {
        Self { interval, ..self }
    }

    /// The records deleted by one statement. Default: 1,000. Larger batches hold their locks
    /// longer.
    pub fn batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// The most batches in one sweep. Default: 100. If records expire faster than sweeps remove
    /// them, the store grows.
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

    /// Sweeps once, and returns how many records went.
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
            tokio::time::sleep(delay).await;
            if let Err(error) = self.run_once().await {
                tracing::warn!(%error, kind = ?self.kind, "could not purge expired records");
            }
            delay = self.options.interval;
        }
    }

    async fn run_once(&self) -> Result<usize, StoreError> {
        let kind = match self.kind {
            RecordKind::Keys => "keys",
            RecordKind::Messages => "messages",
            RecordKind::Receipts => "receipts",
        };
        let started = Instant::now();
        let mut total = 0;
        for _ in 0..self.options.max_batches {
            let purged = self.store.purge(self.kind, self.options.batch_size).await?;
            meter::counter!("idempotency.purge.total", "kind" => kind).increment(purged as u64);
            total += purged;
            if purged < self.options.batch_size {
                break;
            }
            tokio::task::yield_now().await;
        }
        meter::histogram!("idempotency.purge.latency", "kind" => kind)
            .record(started.elapsed().as_secs_f64() * 1e3);
        tracing::debug!(kind, purged = total, "purged expired records");
        Ok(total)
    }
}
