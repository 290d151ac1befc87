//! What a key's owner may write.

use bytes::Bytes;

use super::row::{Content, Earlier, KeyRow, KeyWrite, Phase};
use crate::store::rules::Time;
use crate::store::{Claim, WriteOutcome};

/// A write that only a key's owner may make.
#[derive(Clone)]
#[expect(missing_debug_implementations, reason = "it holds a response")]
pub enum Action {
    /// [`KeyStore::renew`](crate::store::KeyStore::renew).
    Renew,
    /// [`KeyStore::complete`](crate::store::KeyStore::complete).
    Complete(Bytes),
    /// A [`KeyCompletion`](crate::store::KeyCompletion), which an absent record refuses.
    CompleteInTransaction(Bytes),
    /// [`KeyStore::release`](crate::store::KeyStore::release).
    Release,
    /// [`KeyStore::keep_for_retry`](crate::store::KeyStore::keep_for_retry).
    KeepForRetry,
    /// [`KeyStore::save_step`](crate::store::KeyStore::save_step), in a transaction or not.
    SaveStep(Bytes),
}

/// The rule of each [`Action`].
#[inline]
pub fn write<'a>(
    found: Option<&KeyRow>,
    claim: &Claim,
    action: &'a Action,
    now: Time,
) -> (KeyWrite<'a>, WriteOutcome) {
    let Some(row) = found.filter(|row| row.is_live(now)) else {
        return match action {
            // The handler has run, so a store that lost the claim must still stop a second run.
            Action::Complete(response) => (complete(claim, response, now), WriteOutcome::Applied),
            _ => (KeyWrite::None, WriteOutcome::Lost),
        };
    };
    let is_owner = row.owner == Some(claim.owner);
    let (lease_ends, earlier) = match row.phase {
        Phase::Held {
            lease_ends,
            earlier,
        } if is_owner => (lease_ends, earlier),
        Phase::Completed if is_owner => return (KeyWrite::None, WriteOutcome::Finished),
        _ => return (KeyWrite::None, WriteOutcome::Lost),
    };
    let write = match action {
        Action::Renew => KeyWrite::Put(KeyRow::held(claim, earlier, now), Content::Keep),
        Action::Complete(response) | Action::CompleteInTransaction(response) => {
            complete(claim, response, now)
        }
        Action::Release if earlier == Earlier::default() => KeyWrite::Delete,
        Action::Release | Action::KeepForRetry => give_up(claim, earlier, now),
        Action::SaveStep(step) => {
            let earlier = Earlier {
                has_steps: true,
                ..earlier
            };
            let phase = Phase::Held {
                lease_ends,
                earlier,
            };
            KeyWrite::Put(KeyRow { phase, ..*row }, Content::AddStep(step))
        }
    };
    (write, WriteOutcome::Applied)
}

fn complete<'a>(claim: &Claim, response: &'a Bytes, now: Time) -> KeyWrite<'a> {
    let row = KeyRow::of(claim, Phase::Completed, now);
    KeyWrite::Put(row, Content::Response(response))
}

fn give_up(claim: &Claim, earlier: Earlier, now: Time) -> KeyWrite<'static> {
    let phase = Phase::GivenUp(Earlier {
        retried: true,
        ..earlier
    });
    KeyWrite::Put(KeyRow::of(claim, phase, now), Content::Keep)
}
