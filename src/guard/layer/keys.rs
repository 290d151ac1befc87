//! What an operator asks of the stored keys, and how a key that they paste is read.

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};
use http::HeaderValue;
use tokio::time::Instant;

use crate::guard::claim::TimedStore;
use crate::guard::layer::IdempotencyLayer;
use crate::guard::options::KeyPrefix;
use crate::guard::request::parse_key;
use crate::store::{KeyRecord, KeyState, StoreError, StoreErrorKind, StoreKey};

/// A search asks the store for no more pages once it has found this many, or has taken this long.
const ENOUGH_KEYS: usize = 50;
const MAX_SEARCH_TIME: Duration = Duration::from_secs(2);
const CONCURRENT_LOOKUPS: usize = 8;

/// The answer to [`IdempotencyLayer::unfinished`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct UnfinishedKeys {
    /// In no order. There may be none, with `next` set.
    pub keys: Vec<(StoreKey, KeyRecord)>,
    /// The next call's cursor. Absent once every key has been searched.
    pub next: Option<String>,
}

impl IdempotencyLayer {
    /// Finds the requests that stopped halfway: those that are abandoned or failed, and have not
    /// been retried to the end. Their [steps](KeyRecord::step_names) say how far they got.
    ///
    /// It searches under `prefix`, or else under the layer's, for about 2 seconds at most. A store
    /// keeps only a key's digest, so the callers' own keys cannot be listed.
    ///
    /// # Errors
    /// If the store fails or cannot list keys, or if `cursor` is not an earlier answer's `next`.
    pub async fn unfinished(
        &self,
        prefix: Option<&KeyPrefix>,
        cursor: Option<&str>,
    ) -> Result<UnfinishedKeys, StoreError> {
        let prefix = prefix.unwrap_or(self.key_prefix());
        let deadline = Instant::now() + MAX_SEARCH_TIME;
        let mut keys = Vec::new();
        let mut next = cursor.map(str::to_owned);
        loop {
            let page = self.store().list_unfinished(&prefix.0, next.as_deref());
            let page = page.await?;
            let lookups = page.keys.into_iter().map(|key| self.if_stopped(key));
            let lookups: Vec<_> = lookups.collect();
            let stopped: Vec<_> = stream::iter(lookups)
                .buffered(CONCURRENT_LOOKUPS)
                .try_collect()
                .await?;
            keys.extend(stopped.into_iter().flatten());
            next = page.next;
            if next.is_none() || keys.len() >= ENOUGH_KEYS || deadline <= Instant::now() {
                return Ok(UnfinishedKeys { keys, next });
            }
        }
    }

    async fn if_stopped(&self, key: StoreKey) -> Result<Option<(StoreKey, KeyRecord)>, StoreError> {
        let has_stopped =
            |record: &KeyRecord| matches!(record.state, KeyState::Abandoned | KeyState::Failed);
        match self.store().lookup(&key).await {
            Ok(record) => Ok(record.filter(has_stopped).map(|record| (key, record))),
            // One damaged record must not hide all the others.
            Err(error) if error.kind() == StoreErrorKind::Corrupt => {
                tracing::warn!(%error, %key, "left a key out of a listing");
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }

    /// Deletes a caller's key only if it is still as a [`lookup`](Self::lookup) showed it, and says
    /// whether it did.
    ///
    /// A key that a request has taken or completed since then stays. So this is the one to call
    /// when a person confirms, and it is safe to repeat.
    ///
    /// # Errors
    /// If the store fails. The key may be gone all the same.
    pub async fn forget_if_unchanged(
        &self,
        scope: Option<&str>,
        key: &str,
        shown: &KeyRecord,
    ) -> Result<bool, StoreError> {
        let key = self.store_key(scope, key).await?;
        self.store().forget_if_unchanged(&key, shown).await
    }

    pub(super) async fn store_key(
        &self,
        scope: Option<&str>,
        key: &str,
    ) -> Result<StoreKey, StoreError> {
        let (_, stored) = self.read_key(self.key_prefix(), scope, key).await?;
        Ok(stored)
    }

    /// Reads a key that may be pasted as its client sent it, in quotes or among spaces, and gives
    /// it with its stored form.
    pub(crate) async fn read_key(
        &self,
        prefix: &KeyPrefix,
        scope: Option<&str>,
        pasted: &str,
    ) -> Result<(String, StoreKey), StoreError> {
        let stored = |key: &str| StoreKey::new(prefix.0.clone(), scope, key);
        let literal = stored(pasted);
        let Some(key) = as_the_layer_reads(pasted).filter(|key| key != pasted) else {
            return Ok((pasted.to_owned(), literal));
        };
        // Quotes and spaces can also be part of a key, so a record of the very text comes first.
        let is_literal = match self.store().lookup(&literal).await {
            Err(error) if error.kind() == StoreErrorKind::Corrupt => true,
            answer => answer?.is_some(),
        };
        if is_literal {
            return Ok((pasted.to_owned(), literal));
        }
        let stored = stored(&key);
        Ok((key, stored))
    }

    pub(crate) fn store(&self) -> &TimedStore {
        &self.guard.claims.store
    }

    pub(crate) fn key_prefix(&self) -> &KeyPrefix {
        &self.guard.settings.key_prefix
    }

    /// How long a key is kept after its request ends, if that is the same on every route.
    #[cfg(feature = "admin")]
    pub(crate) fn common_response_ttl(&self) -> Option<Duration> {
        self.guard.routes.common_response_ttl()
    }
}

fn as_the_layer_reads(pasted: &str) -> Option<String> {
    let value = HeaderValue::from_str(pasted.trim()).ok()?;
    Some(parse_key([&value]).ok()??.key)
}
