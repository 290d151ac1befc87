//! The guard's side of the store: which thread runs each call, and what it answers while the writer
//! is locked out.
//!
//! It may import `store`, `workers`, `db`, `session`, `extensions` and `error`, but not `queue`.

mod calls;
mod listing;
mod row;

use std::future;
use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::store::adapter::fetch_large;
use idempotency_guard::store::rules::key::{Action, Verdict};
use idempotency_guard::store::{
    Claim, ClaimOutcome, KeyPage, KeyRecord, KeyStore, StoreError, StoreKey, WriteOutcome,
    async_trait,
};
use tokio::time::{Instant, sleep_until};

use crate::error;
use crate::store::SqliteStore;
use crate::workers::{Workers, with};

#[async_trait]
impl KeyStore for SqliteStore {
    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
        let workers = self.workers();
        let started = Instant::now();
        let give_up = give_up_time(workers);
        let call = async {
            let acquire = with(claim, calls::claim);
            let judged = workers
                .reader
                .run(with(claim, calls::judge_if_small))
                .await?;
            let Some((verdict, content)) = judged else {
                let again = large_replay(workers, claim);
                return Ok(Box::pin(fetch_large(started, workers.timeout(), again)).await?);
            };
            match verdict {
                Verdict::Replay { .. }
                | Verdict::InProgress
                | Verdict::Abandoned
                | Verdict::Mismatch => Ok(verdict.outcome(content)),
                Verdict::New => workers.writer.run(acquire).await,
                // A timeout would count as an outage, and might let a known request run unguarded.
                Verdict::Resume(_) => {
                    let in_progress = workers.when_locked_out(|| async {
                        sleep_until(give_up).await;
                        Ok(ClaimOutcome::InProgress)
                    });
                    workers.writer.run_or(0, acquire, in_progress).await
                }
                // The transaction that holds the lock may be the owner's, about to complete the
                // key.
                Verdict::TakeOver(_) => {
                    let in_progress =
                        workers.when_locked_out(|| future::ready(Ok(ClaimOutcome::InProgress)));
                    workers.writer.run_or(0, acquire, in_progress).await
                }
            }
        };
        workers.with_timeout(call).await
    }

    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        let workers = self.workers();
        let renew = with(claim, |db, claim| calls::write(db, claim, &Action::Renew));
        let instead =
            workers.when_locked_out(|| extend(workers, claim, Action::Renew, claim.lease));
        workers
            .with_timeout(workers.writer.run_or(0, renew, instead))
            .await
    }

    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError> {
        let size = response.len();
        awaited_write(self.workers(), claim, size, Action::Complete(response)).await
    }

    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        awaited_write(self.workers(), claim, 0, Action::Release).await
    }

    async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        awaited_write(self.workers(), claim, 0, Action::KeepForRetry).await
    }

    fn keeps_steps(&self) -> bool {
        true
    }

    async fn save_step(&self, claim: &Claim, step: Bytes) -> Result<WriteOutcome, StoreError> {
        let size = step.len();
        awaited_write(self.workers(), claim, size, Action::SaveStep(step)).await
    }

    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError> {
        self.workers()
            .with_timeout(self.workers().reader.run(with(key, calls::lookup)))
            .await
    }

    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError> {
        self.workers()
            .with_timeout(self.workers().writer.run(with(key, calls::forget)))
            .await
    }

    async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        let shown = shown.clone();
        let forget = with(key, move |db, key| {
            calls::forget_if_unchanged(db, key, &shown)
        });
        let workers = self.workers();
        workers.with_timeout(workers.writer.run(forget)).await
    }

    async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        let workers = self.workers();
        let after = listing::parse_cursor(cursor)?;
        let prefix = prefix.to_owned();
        let search = workers
            .searcher
            .run(move |db| listing::unfinished(db, &prefix, after));
        workers.with_timeout(search).await
    }
}

/// Makes an owner's write that a client is waiting for. It waits out a lock for most of the
/// timeout.
async fn awaited_write(
    workers: &Workers,
    claim: &Claim,
    size: usize,
    action: Action,
) -> Result<WriteOutcome, StoreError> {
    let give_up = give_up_time(workers);
    let own_action = action.clone();
    let write = with(claim, move |db, claim| calls::write(db, claim, &own_action));
    let instead = workers.when_locked_out(|| async move {
        let time = claim.lease.saturating_add(workers.timeout());
        match extend(workers, claim, action, time).await {
            Ok(WriteOutcome::Busy) => {}
            Ok(refusal) => return Ok(refusal),
            Err(failure) => tracing::warn!(error = %failure.0, "could not extend a lease"),
        }
        sleep_until(give_up).await;
        Ok(WriteOutcome::Busy)
    });
    workers
        .with_timeout(workers.writer.run_or(size, write, instead))
        .await
}

async fn large_replay(workers: &Workers, claim: &Claim) -> Result<ClaimOutcome, StoreError> {
    let _turn = workers.large_replays.acquire().await;
    let judging = workers.reader.run(with(claim, calls::judge));
    let (_, verdict, content) = judging.await.map_err(|failure| failure.0)?;
    if matches!(verdict, Verdict::Replay { .. }) {
        return Ok(verdict.outcome(content));
    }
    // The record has just expired or been forgotten.
    let claiming = workers.writer.run(with(claim, calls::claim));
    claiming.await.map_err(|failure| failure.0)
}

/// When a call that starts now stops waiting for the lock, so that it answers before its timeout.
fn give_up_time(workers: &Workers) -> Instant {
    Instant::now() + workers.timeout().mul_f64(0.8)
}

async fn extend(
    workers: &Workers,
    claim: &Claim,
    action: Action,
    time: Duration,
) -> error::Result<WriteOutcome> {
    workers
        .extender
        .run(with(claim, move |db, claim| {
            calls::extend(db, claim, &action, time)
        }))
        .await
}
