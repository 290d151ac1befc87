//! What is stored under a key, and how a rule changes it.

use bytes::Bytes;

use crate::store::rules::Time;
use crate::store::{Claim, Fingerprint, KeyRecord, KeyState, OwnerToken};

/// A key's record, without its content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyRow {
    /// The fingerprint of the request that claimed the key.
    pub fingerprint: Fingerprint,
    /// The latest attempt that was granted the key. The first release cleared it on giving up.
    pub owner: Option<OwnerToken>,
    /// How far that attempt got.
    pub phase: Phase,
    /// From when the record counts as absent.
    pub expires_at: Time,
}

/// How far a key's latest attempt got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// It holds the key, until another attempt takes over.
    Held {
        /// From when another attempt may take over.
        lease_ends: Time,
        /// What has happened under the key so far.
        earlier: Earlier,
    },
    /// It has given the key up, which is kept for the same request.
    GivenUp(Earlier),
    /// It has saved its response.
    Completed,
}

/// What an unfinished key remembers, through every claim and renewal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Earlier {
    /// An attempt was abandoned.
    pub recovered: bool,
    /// An attempt failed.
    pub retried: bool,
    /// An attempt saved a step.
    pub has_steps: bool,
}

/// What a rule asks the store to write.
#[must_use]
#[expect(missing_debug_implementations, reason = "it holds a response")]
pub enum KeyWrite<'a> {
    /// Nothing.
    None,
    /// This row, in place of any that is stored.
    Put(KeyRow, Content<'a>),
    /// The row and its content are deleted.
    Delete,
}

/// What happens to the content when a row is put.
#[derive(Clone, Copy)]
#[expect(missing_debug_implementations, reason = "it holds a response")]
pub enum Content<'a> {
    /// It stays as it is.
    Keep,
    /// It becomes empty.
    Clear,
    /// It becomes this response.
    Response(&'a Bytes),
    /// This step is added to its end.
    AddStep(&'a Bytes),
}

impl KeyRow {
    /// The row of a lease that starts now.
    pub(super) fn held(claim: &Claim, earlier: Earlier, now: Time) -> Self {
        let lease_ends = now.after(claim.lease);
        let phase = Phase::Held {
            lease_ends,
            earlier,
        };
        Self::of(claim, phase, lease_ends)
    }

    /// The row that `claim` writes, whose retention starts at `kept_from`.
    pub(super) fn of(claim: &Claim, phase: Phase, kept_from: Time) -> Self {
        Self {
            fingerprint: claim.fingerprint,
            owner: Some(claim.owner),
            phase,
            expires_at: kept_from.after(claim.retention),
        }
    }

    /// Whether the record has not expired.
    #[inline]
    pub fn is_live(&self, now: Time) -> bool {
        now < self.expires_at
    }

    /// The state of a record that has not expired.
    pub fn state(&self, now: Time) -> KeyState {
        match self.phase {
            Phase::Completed => KeyState::Completed,
            Phase::Held { lease_ends, .. } if now < lease_ends => KeyState::InProgress,
            Phase::Held { .. } => KeyState::Abandoned,
            Phase::GivenUp(earlier) if earlier.recovered => KeyState::Abandoned,
            Phase::GivenUp(_) => KeyState::Failed,
        }
    }

    /// The answer to [`KeyStore::lookup`](crate::store::KeyStore::lookup).
    pub fn describe(&self, content: Bytes, now: Time) -> Option<KeyRecord> {
        if !self.is_live(now) {
            return None;
        }
        let expires_in = now.until(self.expires_at);
        let mut record =
            KeyRecord::new(self.fingerprint, self.state(now), Bytes::new(), expires_in);
        record.owner = self.owner;
        match self.phase {
            Phase::Completed => record.response = content,
            Phase::Held { .. } | Phase::GivenUp(_) => record.steps = content,
        }
        Some(record)
    }
}

impl Content<'_> {
    /// The content afterwards, for a store that keeps it in one piece.
    pub fn applied_to(self, before: Bytes) -> Bytes {
        match self {
            Self::Keep => before,
            Self::Clear => Bytes::new(),
            Self::Response(response) => response.clone(),
            Self::AddStep(step) => [&before[..], step].concat().into(),
        }
    }
}
