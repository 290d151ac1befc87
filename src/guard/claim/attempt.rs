//! Asking the store for a key, once.

use std::sync::Arc;

use bytes::Bytes;
use tokio::time::Instant;

use super::backoff::Backoff;
use super::claims::Claims;
use super::in_flight::{Leadership, Outcome};
use crate::body::Reservation;
use crate::store::{
    Claim, ClaimOutcome, Fingerprint, KeyState, OwnerToken, StoreError, StoreErrorKind,
    WriteOutcome,
};

/// What came of asking.
pub(crate) enum ClaimResult {
    Granted(Grant),
    /// Another process is running the request. This one stays the leader here.
    InProgress(Leadership),
    /// The record is this request's own by the rules of the earlier release that wrote it. This
    /// claim asks for it by those rules.
    AskAgain(Box<Claim>),
    /// The request does not get the key. Its followers have been told so.
    Declined(Outcome),
}

/// The fingerprints that earlier releases took of a request.
pub(crate) struct EarlierFingerprints {
    pub(crate) first_release: Fingerprint,
    pub(crate) second_release: Fingerprint,
}

/// A key that the store has granted, and that is being renewed.
pub(crate) struct Grant {
    pub(crate) past: PastAttempts,
    pub(super) leadership: Leadership,
    pub(super) claimed_at: Instant,
}

/// What the store remembers of a request's earlier attempts.
#[derive(Default)]
pub(crate) struct PastAttempts {
    /// Whether there was one that may have had effects.
    pub(crate) any: bool,
    /// Whether one was abandoned.
    pub(crate) abandoned: bool,
    pub(crate) steps: Bytes,
}

impl PastAttempts {
    pub(crate) fn acquired(recovered: bool) -> Self {
        Self {
            any: recovered,
            abandoned: recovered,
            steps: Bytes::new(),
        }
    }

    pub(crate) fn resumed(recovered: bool, steps: Bytes) -> Self {
        Self {
            any: true,
            abandoned: recovered,
            steps,
        }
    }
}

/// Must be driven to its end, since the claim may be granted after the client has left.
///
/// `earlier` is `None` if every release took the same fingerprint of this request.
pub(crate) async fn attempt(
    claims: &Arc<Claims>,
    claim: &Claim,
    earlier: Option<&EarlierFingerprints>,
    leadership: Leadership,
    may_fail_open: bool,
) -> ClaimResult {
    claims.ensure_renewing();
    let claimed_at = Instant::now();
    let past = match claims.store.claim(claim).await {
        Ok(ClaimOutcome::Acquired { recovered }) => PastAttempts::acquired(recovered),
        Ok(ClaimOutcome::Resumed { recovered, steps }) => PastAttempts::resumed(recovered, steps),
        Ok(ClaimOutcome::InProgress) => return ClaimResult::InProgress(leadership),
        Ok(ClaimOutcome::Completed { response, .. }) => {
            return decline(leadership, hold_for_replay(claims, response));
        }
        Ok(ClaimOutcome::Abandoned) => return decline(leadership, Outcome::Abandoned),
        Ok(ClaimOutcome::Mismatch) => {
            let Some(earlier) = earlier else {
                return decline(leadership, Outcome::Mismatch);
            };
            return Box::pin(judge_as_earlier(claims, claim, earlier, leadership)).await;
        }
        Err(error) => {
            return decline(
                leadership,
                store_failed(claims, claim, &error, may_fail_open),
            );
        }
    };
    // A grant that arrives after its own lease has ended may have passed to someone else.
    if claimed_at.elapsed() >= claim.lease {
        let is_still_ours = Box::pin(still_owns(claims, claim)).await;
        if !is_still_ours {
            return ClaimResult::InProgress(leadership);
        }
    }
    leadership.running(claim, claimed_at, claimed_at + claims.limits.max_run_time);
    ClaimResult::Granted(Grant {
        past,
        leadership,
        claimed_at,
    })
}

fn decline(leadership: Leadership, outcome: Outcome) -> ClaimResult {
    leadership.finish(&outcome);
    ClaimResult::Declined(outcome)
}

/// Counts a saved response against the budget, once for all the duplicates that share it.
fn hold_for_replay(claims: &Claims, record: Bytes) -> Outcome {
    let mut reservation = Reservation::default();
    match claims
        .budget
        .try_reserve_response(&mut reservation, record.len())
    {
        Ok(()) => Outcome::Completed(reservation.attach_to(record)),
        Err(_) => Outcome::Overloaded,
    }
}

/// More of a request counts now than in earlier releases, but their records are still judged as they
/// were then.
///
/// A later release's record with the first release's fingerprint belongs to a request that lacked
/// this one's headers, and so to another request. The second release's fingerprint needs no such
/// check: where it differs from today's, no new record is begun with it.
async fn judge_as_earlier(
    claims: &Claims,
    claim: &Claim,
    earlier: &EarlierFingerprints,
    leadership: Leadership,
) -> ClaimResult {
    let record = match claims.store.lookup(&claim.key).await {
        Ok(Some(record)) => record,
        // The key has just been freed, so the next claim may get it.
        Ok(None) => return ClaimResult::InProgress(leadership),
        Err(error) => {
            tracing::error!(%error, "could not look up the key");
            return decline(leadership, Outcome::StoreFailed { fail_open: false });
        }
    };
    let is_of_first_release = record.owner.is_none_or(|owner| owner.is_of_first_release());
    let owner = if is_of_first_release && record.fingerprint == earlier.first_release {
        OwnerToken::of_first_release()
    } else if record.fingerprint == earlier.second_release {
        OwnerToken::random()
    } else {
        return decline(leadership, Outcome::Mismatch);
    };
    // If that attempt fails and frees the key, this request must claim it by today's rules.
    if record.state == KeyState::InProgress {
        return ClaimResult::InProgress(leadership);
    }
    ClaimResult::AskAgain(Box::new(Claim {
        fingerprint: record.fingerprint,
        owner,
        ..claim.clone()
    }))
}

async fn still_owns(claims: &Claims, claim: &Claim) -> bool {
    let renewal = claims.store.renew(claim).await;
    matches!(renewal, Ok(WriteOutcome::Applied))
}

fn store_failed(
    claims: &Arc<Claims>,
    claim: &Claim,
    error: &StoreError,
    may_fail_open: bool,
) -> Outcome {
    tracing::error!(%error, "could not claim the key");
    let maybe_applied = matches!(
        error.kind(),
        StoreErrorKind::Unavailable | StoreErrorKind::Timeout
    );
    // Only an outage fails open. A record that exists but cannot be read must never run.
    let fail_open = may_fail_open && error.is_outage();
    if maybe_applied && !fail_open {
        withdraw(claims.clone(), claim.clone());
    }
    Outcome::StoreFailed { fail_open }
}

/// Releases a claim whose reply was lost, in case it was applied, so that a retry need not wait out
/// its lease.
fn withdraw(claims: Arc<Claims>, claim: Claim) {
    let Ok(permit) = claims.withdrawal_budget.clone().try_acquire_owned() else {
        return;
    };
    tokio::spawn(async move {
        let mut backoff = Backoff::new(claim.lease);
        while backoff.has_time_left() {
            backoff.pause().await;
            let released = claims.store.release(&claim).await;
            if released.is_ok() {
                break;
            }
        }
        drop(permit);
    });
}
