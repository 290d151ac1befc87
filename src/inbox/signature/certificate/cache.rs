//! Fetches certificates within limits, and keeps them.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::Uri;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout};

use super::chain::Chain;
use super::fetch::{CertificateFetcher, FETCH_TIMEOUT};
use super::https::Https;
use crate::inbox::contract::WebhookError;

const MAX_CERTIFICATES: usize = 64;
const KEEP_FOR: Duration = Duration::from_secs(24 * 60 * 60);
/// A certificate is fetched before the signature can be checked, so anybody can cause a fetch.
const MAX_FETCHES: usize = 4;

/// One provider's certificates. Clones share them.
#[derive(Clone)]
pub(in crate::inbox) struct CertificateCache(Arc<CacheState>);

struct CacheState {
    fetcher: Box<dyn CertificateFetcher>,
    fetches: Semaphore,
    oldest_first: Mutex<VecDeque<CachedChain>>,
}

struct CachedChain {
    url: Uri,
    chain: Chain,
    fetched_at: Instant,
}

impl CertificateCache {
    pub(in crate::inbox) fn new(fetcher: impl CertificateFetcher) -> Self {
        Self(Arc::new(CacheState {
            fetcher: Box::new(fetcher),
            fetches: Semaphore::new(MAX_FETCHES),
            oldest_first: Mutex::default(),
        }))
    }

    /// The certificates at `url`, whose host the caller has checked.
    pub(in crate::inbox) async fn chain(&self, url: &Uri) -> Result<Chain, WebhookError> {
        // Endless spellings of one URL would push the real certificates out of the cache.
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_./".contains(&byte);
        let path = url.path();
        if url.query().is_some()
            || !path.bytes().all(is_plain)
            || path.contains("/.")
            || path.contains("//")
        {
            return Err(WebhookError::invalid(
                "The certificate's URL is not a plain path.",
            ));
        }
        if let Some(chain) = self.cached(url) {
            return Ok(chain);
        }
        let Ok(_permit) = timeout(FETCH_TIMEOUT, self.0.fetches.acquire()).await else {
            return Err(unreachable_sender());
        };
        if let Some(chain) = self.cached(url) {
            return Ok(chain);
        }
        let chain = Chain::from_pem(&self.get(url).await?).ok_or_else(|| {
            WebhookError::unavailable("The certificate's URL did not give a certificate.")
        })?;
        self.keep(url, chain.clone());
        Ok(chain)
    }

    /// Fetches `url`, whose host the caller has checked, without the cache.
    pub(in crate::inbox) async fn get(&self, url: &Uri) -> Result<Bytes, WebhookError> {
        let fetched = timeout(FETCH_TIMEOUT, self.0.fetcher.get(url)).await;
        fetched.unwrap_or_else(|late| Err(late.into())).map_err(|error| {
            tracing::warn!(%error, host = url.host(), "could not fetch from a webhook's sender");
            unreachable_sender()
        })
    }

    fn cached(&self, url: &Uri) -> Option<Chain> {
        let entries = self.0.oldest_first.lock();
        let entry = entries.iter().find(|entry| entry.url == *url)?;
        (entry.fetched_at.elapsed() < KEEP_FOR).then(|| entry.chain.clone())
    }

    fn keep(&self, url: &Uri, chain: Chain) {
        let mut entries = self.0.oldest_first.lock();
        entries.retain(|entry| entry.url != *url);
        if entries.len() == MAX_CERTIFICATES {
            entries.pop_front();
        }
        entries.push_back(CachedChain {
            url: url.clone(),
            chain,
            fetched_at: Instant::now(),
        });
    }
}

fn unreachable_sender() -> WebhookError {
    WebhookError::unavailable("The sender's host could not be reached. Send the webhook again.")
}

impl Default for CertificateCache {
    fn default() -> Self {
        Self::new(Https::default())
    }
}

impl fmt::Debug for CertificateCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CertificateCache").finish_non_exhaustive()
    }
}
