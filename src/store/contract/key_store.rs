//! The guard's store trait.

use async_trait::async_trait;
use bytes::Bytes;

use super::base::Store;
use super::claim::{Claim, ClaimOutcome};
use super::error::StoreError;
use super::key::StoreKey;
use super::key_page::KeyPage;
use super::key_record::KeyRecord;
use super::lease::WriteOutcome;

/// Holds idempotency keys, their steps and their responses.
///
/// A record is unfinished or completed. An unfinished one expires [`Claim::retention`] after its
/// lease ends, and a completed one that long after its completion. An expired record counts as
/// absent, and nothing of it passes to the next claim.
///
/// An unfinished record remembers three things about earlier attempts, through every claim and
/// renewal: that one was abandoned (it is *recovered*), that one failed (it is *retried*), and
/// their steps.
///
/// A store must write the six required methods. Without [`keep_for_retry`](Self::keep_for_retry)
/// a failed request frees its key, and without [`save_step`](Self::save_step) a step gives an
/// error. A store that wraps another forwards the provided methods too, which
/// [`forward_store!`](crate::forward_store) does for it.
#[async_trait]
pub trait KeyStore: Store {
    /// Takes the key, or says why not. The first matching row decides, and only a grant writes:
    ///
    /// | Record | Outcome |
    /// | --- | --- |
    /// | Absent | Granted |
    /// | Another fingerprint | `Mismatch` |
    /// | Completed | `Completed` |
    /// | This owner's | Granted as the first time, with a fresh lease |
    /// | Failed | Granted and retried, whatever [`Claim::take_over`] says |
    /// | Lease running | `InProgress` |
    /// | Lease over | Granted and recovered if [`Claim::take_over`], else `Abandoned` |
    ///
    /// [`ClaimOutcome::granted`] makes the outcome of a grant. A row that an open transaction has
    /// locked is neither granted nor abandoned, and is `InProgress` instead.
    ///
    /// The guard can count a response against its memory budget, or drop it, only once this has
    /// returned. So a store that gathers claims should fetch few large responses at a time.
    async fn claim(&self, claim: &Claim) -> Result<ClaimOutcome, StoreError>;

    /// Restarts the lease of a record that is still this owner's, even if the lease had run out.
    async fn renew(&self, claim: &Claim) -> Result<WriteOutcome, StoreError>;

    /// Saves `response`, which is opaque, if the record is this owner's or absent. The record's
    /// steps are dropped.
    ///
    /// The lease need not be running. An absent record is written because the handler has run: a
    /// store that lost the claim in a failover must still stop a second run. A completed record is
    /// never overwritten.
    async fn complete(&self, claim: &Claim, response: Bytes) -> Result<WriteOutcome, StoreError>;

    /// Frees a key that is unfinished under this owner.
    ///
    /// The record is deleted, unless it is recovered, is retried or has steps. Then there may have
    /// been effects that the next run must be told of, and the call does what
    /// [`keep_for_retry`](Self::keep_for_retry) does.
    async fn release(&self, claim: &Claim) -> Result<WriteOutcome, StoreError>;

    /// Reads a record without changing it.
    async fn lookup(&self, key: &StoreKey) -> Result<Option<KeyRecord>, StoreError>;

    /// Deletes a record in any state, even a corrupt one, and says whether an unexpired one was
    /// there.
    async fn forget(&self, key: &StoreKey) -> Result<bool, StoreError>;

    /// Deletes a record only if [`lookup`](Self::lookup) would still give it the state and the
    /// owner of `shown`, and says whether it did.
    ///
    /// The comparison and the deletion are one atomic step, so a key that began to run or completed
    /// after it was shown stays. The call waits for a locked row, and judges it as that transaction
    /// leaves it. A record that cannot be read is never deleted. A call that is repeated after a
    /// lost reply needs no guard but the comparison, and may then answer `false`.
    ///
    /// **The default is not atomic**, and logs a warning that says so. It reads, compares and then
    /// calls [`forget`](Self::forget), so it deletes a run that begins between its two calls, and
    /// that request can run again.
    async fn forget_if_unchanged(
        &self,
        key: &StoreKey,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        let Some(found) = self.lookup(key).await? else {
            return Ok(false);
        };
        if !found.is_as(shown) {
            return Ok(false);
        }
        tracing::warn!(
            "the store does not implement `KeyStore::forget_if_unchanged`, so a run that begins \
             while its key is being forgotten may be forgotten too"
        );
        self.forget(key).await
    }

    /// Gives up a key that is unfinished under this owner, and keeps it for the same request.
    ///
    /// The record keeps its fingerprint and its steps, and expires [`Claim::retention`] from now.
    /// It has no owner and no lease, so any further write by this owner is `Lost`. Its state is
    /// `Failed`, or `Abandoned` if it is recovered. A record that this owner has completed gives
    /// `Finished`, and an absent one `Lost`.
    ///
    /// By default the key is [released](Self::release) instead.
    async fn keep_for_retry(&self, claim: &Claim) -> Result<WriteOutcome, StoreError> {
        self.release(claim).await
    }

    /// Whether the store has [`save_step`](Self::save_step). The guard asks before it runs a step.
    fn keeps_steps(&self) -> bool {
        false
    }

    /// Appends `step`, which is opaque and not empty, to the steps of a record that is unfinished
    /// under this owner.
    ///
    /// The lease need not be running, and does not change. Concurrent calls for one key each append
    /// whole, in any order. A call that is repeated after a lost reply may append again, since the
    /// guard ignores the copy. A record that this owner has completed gives `Finished`, and an
    /// absent one `Lost`.
    ///
    /// A release that knows no steps must find the record unreadable until it is completed.
    async fn save_step(&self, claim: &Claim, step: Bytes) -> Result<WriteOutcome, StoreError> {
        let _ = (claim, step);
        Err(StoreError::unsupported("KeyStore::save_step"))
    }

    /// Searches a bounded share of the keys for the unfinished ones whose prefix is exactly
    /// `prefix`, so that an operator can find the requests that stopped halfway.
    ///
    /// The first call has no cursor, and each later one has the last page's [`KeyPage::next`].
    /// Together the pages hold every key that was unfinished throughout, and no key that was
    /// completed throughout or has another prefix. A key may come twice, and an expired one may
    /// come, since the caller looks each one up. The store chooses the size of a page: a few
    /// hundred keys at most is best.
    ///
    /// The cursor may come from a person. One that the store cannot read gives a `Config` error.
    async fn list_unfinished(
        &self,
        prefix: &str,
        cursor: Option<&str>,
    ) -> Result<KeyPage, StoreError> {
        let _ = (prefix, cursor);
        Err(StoreError::unsupported("KeyStore::list_unfinished"))
    }
}
