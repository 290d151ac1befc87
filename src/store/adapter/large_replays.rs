//! Keeps a batch of claims from fetching many large responses at once.
//!
//! The layer counts a response against its budget, or drops it, as soon as its claim returns. Until
//! then only the store can bound it. So a wide batch leaves large responses out, and they follow a
//! few at a time, where they hold up no other claim.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use crate::store::{ClaimOutcome, StoreError};

/// A response over this size is left out of a batch of more than [`LARGE_AT_ONCE`] claims.
pub const LARGE_RESPONSE: usize = 64 << 10;

/// How many of the responses that were left out are fetched together.
pub const LARGE_AT_ONCE: usize = 16;

/// Runs `claim_again`, for a response that was left out of a call which began at `started` and may
/// take `timeout`.
///
/// The key is known to be completed, so this never reports an outage, through which the layer might
/// run the handler unguarded. It says `InProgress` instead, and is asked again.
///
/// # Errors
/// Those of `claim_again` that are not outages.
pub async fn fetch_large(
    started: Instant,
    timeout: Duration,
    claim_again: impl Future<Output = Result<ClaimOutcome, StoreError>>,
) -> Result<ClaimOutcome, StoreError> {
    match timeout_at(started + timeout.mul_f64(0.8), claim_again).await {
        Ok(Err(error)) if error.is_outage() => Ok(ClaimOutcome::InProgress),
        Ok(result) => result,
        Err(_) => Ok(ClaimOutcome::InProgress),
    }
}

#[cfg(test)]
mod tests {
    use std::future::{pending, ready};

    use super::*;
    use crate::store::StoreErrorKind;

    #[tokio::test(start_paused = true)]
    async fn a_key_that_is_known_to_be_completed_never_looks_like_an_outage() {
        let (started, timeout) = (Instant::now(), Duration::from_secs(5));
        let failing = |kind| fetch_large(started, timeout, ready(Err(StoreError::new(kind, ""))));
        let down = failing(StoreErrorKind::Unavailable).await;
        assert_eq!(down.unwrap(), ClaimOutcome::InProgress);
        assert!(failing(StoreErrorKind::Corrupt).await.is_err());

        let slow = fetch_large(started, timeout, pending()).await;
        assert_eq!(slow.unwrap(), ClaimOutcome::InProgress);
        assert!(started.elapsed() < timeout);
    }
}
