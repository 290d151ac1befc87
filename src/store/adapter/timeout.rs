//! The bound on how long a store call takes.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, timeout, timeout_at};

use crate::store::{StoreError, StoreErrorKind};

// Neither is an `async fn`, whose future would have room for `call` twice.

/// Gives the outcome of `call`, or drops it after `limit` and gives [`timed_out`].
///
/// # Panics
/// Outside a Tokio runtime.
pub fn in_time<T>(
    limit: Duration,
    call: impl Future<Output = Result<T, StoreError>>,
) -> impl Future<Output = Result<T, StoreError>> {
    timeout(limit, call).map(move |outcome| outcome.map_err(|_| timed_out(limit))?)
}

/// As [`in_time`], for a `limit` that has already begun and ends at `deadline`.
pub(crate) fn by_deadline<T>(
    deadline: Instant,
    limit: Duration,
    call: impl Future<Output = Result<T, StoreError>>,
) -> impl Future<Output = Result<T, StoreError>> {
    timeout_at(deadline, call).map(move |outcome| outcome.map_err(|_| timed_out(limit))?)
}

/// The error of a call that had no answer within `limit`.
pub fn timed_out(limit: Duration) -> StoreError {
    let problem = format!("no answer within {limit:?}");
    StoreError::new(StoreErrorKind::Timeout, problem)
}
