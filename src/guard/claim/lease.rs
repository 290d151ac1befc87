//! Ending a claim: saving its response or giving it up, now or once the store is back.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;
use tokio_util::task::task_tracker::TaskTrackerToken;
use tracing::Instrument;

use super::attempt::{Grant, PastAttempts};
use super::backoff::Backoff;
use super::claims::Claims;
use super::in_flight::{Leadership, Outcome};
use super::refused::{self, Suspect};
use super::scope_limit::ScopePermit;
use crate::body::Reservation;
use crate::meter;
use crate::store::{Claim, StoreError, WriteOutcome};

/// What a retry costs besides its record: its task, and the request's state.
const RETRY_OVERHEAD_KIB: usize = 4;

/// How long the client waits for a row lock to go, as it does when a dropped transaction is still
/// rolling back.
const BUSY_PATIENCE: Duration = Duration::from_millis(250);

/// The write that ends a lease.
pub(crate) enum FinalWrite {
    Complete(Bytes),
    Release,
    KeepForRetry,
}

impl FinalWrite {
    pub(crate) fn record(&self) -> Option<&Bytes> {
        match self {
            Self::Complete(record) => Some(record),
            _ => None,
        }
    }
}

/// A claim that this request holds. Dropping it only stops its renewal, so the next run is a
/// recovery.
pub(crate) struct Lease {
    claims: Arc<Claims>,
    claim: Claim,
    leadership: Leadership,
    claimed_at: Instant,
    /// `None` if the scope is at its limit.
    scope_permit: Option<ScopePermit>,
    _work: TaskTrackerToken,
}

impl Lease {
    /// Returns the lease, and the rest of the grant. It is boxed because each stage that it passes
    /// through would otherwise keep a copy in the request's future.
    pub(crate) fn new(
        claims: Arc<Claims>,
        claim: Claim,
        grant: Grant,
        scope: Option<&str>,
        work: TaskTrackerToken,
    ) -> (Box<Self>, PastAttempts) {
        let lease = Self {
            scope_permit: claims.scopes.try_acquire(scope),
            claims,
            claim,
            leadership: grant.leadership,
            claimed_at: grant.claimed_at,
            _work: work,
        };
        (Box::new(lease), grant.past)
    }

    pub(crate) fn claimed_at(&self) -> Instant {
        self.claimed_at
    }

    pub(crate) fn exceeds_scope_limit(&self) -> bool {
        self.scope_permit.is_none()
    }

    /// When the run has had its `max_run_time`, and the renewals stop.
    pub(crate) fn renewed_until(&self) -> Instant {
        self.claimed_at + self.claims.limits.max_run_time
    }

    /// Goes on renewing for `more` after [`renewed_until`](Self::renewed_until).
    pub(crate) fn renew_longer(&self, more: Duration) {
        self.leadership.renew_longer(more);
    }

    /// Ends the lease now and keeps its record, so that the next run is a recovery. If the store
    /// fails, the lease runs out.
    pub(crate) async fn abandon(mut self: Box<Self>) {
        self.claims.in_flight.evict(&self.claim);
        self.claim.lease = Duration::from_millis(1);
        drop(self.claims.store.renew(&self.claim).await);
    }

    /// Returns `None` if the store failed. After that or `Busy`, the write is retried in the
    /// background.
    pub(crate) async fn end(self: Box<Self>, write: FinalWrite) -> Option<WriteOutcome> {
        let mut result = self.send(&write).await;
        if let Ok(WriteOutcome::Busy) = result {
            result = Box::pin(self.send_once_unlocked(&write)).await;
        }
        match result {
            Ok(WriteOutcome::Busy) => {
                self.retry_in_background(write, "an open transaction holds the key");
                Some(WriteOutcome::Busy)
            }
            Ok(outcome) => {
                self.conclude(outcome, write);
                Some(outcome)
            }
            Err(error) => {
                self.retry_in_background(write, &error.to_string());
                None
            }
        }
    }

    async fn send(&self, write: &FinalWrite) -> Result<WriteOutcome, StoreError> {
        let store = &self.claims.store;
        match write {
            FinalWrite::Complete(record) => {
                let error = match store.complete(&self.claim, record.clone()).await {
                    Ok(outcome) => return Ok(outcome),
                    Err(error) => error,
                };
                Box::pin(self.after_failed_save(record, error)).await
            }
            FinalWrite::Release => store.release(&self.claim).await,
            FinalWrite::KeepForRetry => store.keep_for_retry(&self.claim).await,
        }
    }

    async fn after_failed_save(
        &self,
        record: &Bytes,
        error: StoreError,
    ) -> Result<WriteOutcome, StoreError> {
        let suspect = if Instant::now() < self.renewed_until() {
            Suspect::Refusals
        } else {
            Suspect::AnyError
        };
        if !suspect.includes(&error) {
            return Err(error);
        }
        refused::save_or_mark(&self.claims.store, &self.claim, record, error, suspect).await
    }

    async fn send_once_unlocked(&self, write: &FinalWrite) -> Result<WriteOutcome, StoreError> {
        let mut backoff = Backoff::new(BUSY_PATIENCE);
        loop {
            backoff.pause().await;
            match self.send(write).await {
                Ok(WriteOutcome::Busy) if backoff.has_time_left() => {}
                result => return result,
            }
        }
    }

    fn retry_in_background(self: Box<Self>, write: FinalWrite, problem: &str) {
        let saving = write.record().is_some();
        if saving {
            meter::counter!("idempotency.saves.failed").increment(1);
        }
        tracing::warn!(
            error = problem,
            saving,
            "could not settle the key; retrying"
        );
        let record_kib = write.record().map_or(0, |record| record.len() >> 10);
        let cost = u32::try_from(RETRY_OVERHEAD_KIB + record_kib).unwrap_or(u32::MAX);
        let budget = self.claims.retry_budget.clone();
        let Ok(permit) = budget.try_acquire_many_owned(cost) else {
            return give_up(&write);
        };
        let retries = async move {
            self.retry(write).await;
            drop(permit);
        };
        tokio::spawn(retries.in_current_span());
    }

    async fn retry(self: Box<Self>, write: FinalWrite) {
        // A claim that is not given up ends with its lease, so only a save is worth a long wait.
        let mut backoff = Backoff::new(match write {
            FinalWrite::Complete(_) => self.claims.limits.max_run_time,
            _ => self.claim.lease,
        });
        while backoff.has_time_left() {
            backoff.pause().await;
            match self.send(&write).await {
                Ok(WriteOutcome::Busy) | Err(_) => {}
                Ok(outcome) => return self.conclude(outcome, write),
            }
        }
        give_up(&write);
    }

    fn conclude(self: Box<Self>, outcome: WriteOutcome, write: FinalWrite) {
        match (outcome, write) {
            (WriteOutcome::Applied, FinalWrite::Complete(record)) => {
                tracing::debug!("saved the response");
                // Duplicates that were waiting share the record until their clients have read it.
                let mut reservation = Reservation::default();
                self.claims.budget.count(&mut reservation, record.len());
                let record = reservation.attach_to(record);
                self.leadership.finish(&Outcome::Completed(record));
            }
            (WriteOutcome::Applied, FinalWrite::Release) => {
                meter::counter!("idempotency.claims.released").increment(1);
                tracing::debug!("released the key");
            }
            (WriteOutcome::Applied, FinalWrite::KeepForRetry) => {
                meter::counter!("idempotency.claims.released").increment(1);
                meter::counter!("idempotency.claims.failed").increment(1);
                tracing::debug!("the run failed, so the key is kept for its retry");
            }
            (WriteOutcome::Lost, _) => {
                meter::counter!("idempotency.claims.lost").increment(1);
                tracing::warn!("another attempt took over the key while this one ran");
            }
            _ => tracing::debug!("the response was already saved"),
        }
    }
}

fn give_up(write: &FinalWrite) {
    if write.record().is_some() {
        meter::counter!("idempotency.saves.abandoned").increment(1);
        tracing::error!(
            "gave up saving the response; once the lease ends, a retry counts as a recovery"
        );
    }
}
