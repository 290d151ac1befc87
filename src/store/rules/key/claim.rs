//! Who is granted a key.

use std::time::Duration;

use bytes::Bytes;

use super::row::{Content, Earlier, KeyRow, KeyWrite, Phase};
use crate::store::rules::Time;
use crate::store::{Claim, ClaimOutcome, KeyState};

/// The row of the table on [`KeyStore::claim`](crate::store::KeyStore::claim) that a claim meets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Granted, since there is no record.
    New,
    /// Granted, since the key has failed or is this owner's already.
    Resume(Earlier),
    /// Granted, in place of an attempt that was abandoned.
    TakeOver(Earlier),
    /// The same request has been answered.
    Replay {
        /// How long the record has left.
        expires_in: Duration,
    },
    /// The same request is running.
    InProgress,
    /// The same request was abandoned, and this claim may not take over.
    Abandoned,
    /// The key belongs to another request.
    Mismatch,
}

/// The rule of [`KeyStore::claim`](crate::store::KeyStore::claim).
#[inline]
pub fn claim(found: Option<&KeyRow>, claim: &Claim, now: Time) -> (KeyWrite<'static>, Verdict) {
    let verdict = judge(found, claim, now);
    let grant = |earlier, content| KeyWrite::Put(KeyRow::held(claim, earlier, now), content);
    let write = match verdict {
        Verdict::New => grant(Earlier::default(), Content::Clear),
        Verdict::Resume(earlier) | Verdict::TakeOver(earlier) => grant(earlier, Content::Keep),
        Verdict::Replay { .. } | Verdict::InProgress | Verdict::Abandoned | Verdict::Mismatch => {
            KeyWrite::None
        }
    };
    (write, verdict)
}

fn judge(found: Option<&KeyRow>, claim: &Claim, now: Time) -> Verdict {
    let Some(row) = found.filter(|row| row.is_live(now)) else {
        return Verdict::New;
    };
    if row.fingerprint != claim.fingerprint {
        return Verdict::Mismatch;
    }
    let earlier = match row.phase {
        Phase::Completed => {
            let expires_in = now.until(row.expires_at);
            return Verdict::Replay { expires_in };
        }
        Phase::Held { earlier, .. } if row.owner == Some(claim.owner) => {
            return Verdict::Resume(earlier);
        }
        Phase::Held { earlier, .. } | Phase::GivenUp(earlier) => earlier,
    };
    match row.state(now) {
        KeyState::Failed => Verdict::Resume(earlier),
        KeyState::InProgress => Verdict::InProgress,
        _ if claim.take_over => Verdict::TakeOver(Earlier {
            recovered: true,
            ..earlier
        }),
        _ => Verdict::Abandoned,
    }
}

impl Verdict {
    /// What the claim is told. `content` is that of the row that was found, if the fingerprints
    /// agree.
    #[inline]
    pub fn outcome(self, content: Bytes) -> ClaimOutcome {
        match self {
            Self::New => ClaimOutcome::Acquired { recovered: false },
            Self::Resume(earlier) | Self::TakeOver(earlier) => {
                ClaimOutcome::granted(earlier.recovered, earlier.retried, content)
            }
            Self::Replay { expires_in } => ClaimOutcome::Completed {
                response: content,
                expires_in,
            },
            Self::InProgress => ClaimOutcome::InProgress,
            Self::Abandoned => ClaimOutcome::Abandoned,
            Self::Mismatch => ClaimOutcome::Mismatch,
        }
    }
}
