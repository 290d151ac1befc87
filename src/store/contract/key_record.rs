//! What a lookup finds under a key.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;

use super::error::StoreError;
use super::key::Fingerprint;
use super::lease::OwnerToken;
use crate::store::{record, step_record};

/// What a store holds under a key.
#[derive(Clone)]
#[non_exhaustive]
pub struct KeyRecord {
    /// The fingerprint of the request that claimed the key.
    pub fingerprint: Fingerprint,
    /// How far that request got.
    pub state: KeyState,
    /// What was passed to [`KeyStore::complete`](super::KeyStore::complete); empty before that.
    pub response: Bytes,
    /// How long the record has left.
    pub expires_in: Duration,
    /// The token of the latest attempt that was granted the key, even if it has given the key up.
    ///
    /// The guard reads from it which release wrote the record, and so by which rules the
    /// fingerprint was taken. With `None` it assumes the first release.
    pub owner: Option<OwnerToken>,
    /// All that was passed to [`KeyStore::save_step`](super::KeyStore::save_step), joined.
    pub steps: Bytes,
}

impl KeyRecord {
    /// Describes a record. A store then sets [`owner`](Self::owner) and [`steps`](Self::steps).
    pub fn new(
        fingerprint: Fingerprint,
        state: KeyState,
        response: Bytes,
        expires_in: Duration,
    ) -> Self {
        Self {
            fingerprint,
            state,
            response,
            expires_in,
            owner: None,
            steps: Bytes::new(),
        }
    }

    /// Whether this has the state and the owner of `shown`.
    pub(crate) fn is_as(&self, shown: &Self) -> bool {
        self.state == shown.state && self.owner == shown.owner
    }

    /// The status of the saved response, if there is one and it can be read.
    pub fn status(&self) -> Option<http::StatusCode> {
        let saved = record::decode(self.response.clone()).ok()?;
        Some(saved.status())
    }

    /// The names of the saved steps, in the order of their saving. A completed key has none.
    ///
    /// # Errors
    /// If the steps are damaged.
    pub fn step_names(&self) -> Result<Vec<String>, StoreError> {
        let steps = step_record::decode(self.steps.clone())?;
        Ok(steps.into_iter().map(|step| step.name).collect())
    }
}

impl fmt::Debug for KeyRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyRecord")
            .field("state", &self.state)
            .field("status", &self.status())
            .field("steps", &self.step_names())
            .field("expires_in", &self.expires_in)
            .finish_non_exhaustive()
    }
}

/// How far the request that claimed a key got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyState {
    /// Its lease is running.
    InProgress,
    /// Its lease ended with no response saved.
    Abandoned,
    /// Its response is saved.
    Completed,
    /// Its last run failed. The same request may run again at once.
    Failed,
}
