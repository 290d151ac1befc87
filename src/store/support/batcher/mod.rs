//! Gathers concurrent store calls into one round trip, with no timer.
//!
//! This folder imports only from `contract`.

mod runner;
mod worker;

use std::fmt;
use std::sync::Arc;

use tokio::sync::oneshot;
use tokio::time::Instant;

pub use self::runner::{BatchLimits, BatchRunner};
use self::worker::{BatchQueue, BatchWorker, QueuedCall};
use crate::store::adapter::in_time;
use crate::store::{StoreError, StoreErrorKind};

/// Sends a single call at once, and the calls that arrive meanwhile together.
///
/// Its tasks exist only while there are calls, so it can be created outside a runtime.
pub struct Batcher<R: BatchRunner>(Arc<BatchQueue<R>>);

impl<R: BatchRunner> Batcher<R> {
    /// Wraps `runner`.
    pub fn new(runner: R, limits: BatchLimits) -> Self {
        Self(Arc::new(BatchQueue::new(runner, limits)))
    }

    /// Runs `call` in the next batch. Dropping the future withdraws a call that has not been sent.
    ///
    /// # Errors
    /// The runner's error, `Timeout`, or `Full` when too many calls are waiting.
    pub async fn call(&self, call: R::Call) -> Result<R::Reply, StoreError> {
        let (reply, answer) = oneshot::channel();
        let deadline = Instant::now() + self.0.limits.timeout;
        self.0.push(QueuedCall {
            call,
            reply,
            deadline,
        })?;
        BatchWorker::start_if_needed(&self.0);
        answer.await.unwrap_or_else(|_| {
            Err(StoreError::new(
                StoreErrorKind::Unavailable,
                "the batch was dropped",
            ))
        })
    }

    /// Sends `calls` at once as a batch of their own, which is neither split nor repeated. The
    /// caller keeps them within the limits of a batch.
    ///
    /// # Errors
    /// The first error of the batch, or `Timeout`.
    pub async fn call_together(&self, calls: &[R::Call]) -> Result<Vec<R::Reply>, StoreError> {
        let replies = in_time(self.0.limits.timeout, self.0.runner.run(calls)).await?;
        replies.into_iter().collect()
    }
}

impl<R: BatchRunner> fmt::Debug for Batcher<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batcher")
            .field("limits", &self.0.limits)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::FutureExt;
    use futures_util::future::{join, join_all};

    use super::*;
    use crate::store::async_trait;

    /// Answers each call with the size of its batch.
    struct Sizes;

    #[async_trait]
    impl BatchRunner for Sizes {
        type Call = ();
        type Reply = usize;

        async fn run(&self, calls: &[()]) -> Result<Vec<Result<usize, StoreError>>, StoreError> {
            tokio::time::sleep(Duration::from_millis(2)).await;
            Ok(vec![Ok(calls.len()); calls.len()])
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_batch_overlaps_another_only_if_it_is_as_large() {
        let batcher = Batcher::new(
            Sizes,
            BatchLimits {
                concurrency: 2,
                ..BatchLimits::new(Duration::from_secs(1))
            },
        );
        for (later, expected) in [(2, 4), (3, 3)] {
            let started = Instant::now();
            let send = |count| join_all((0..count).map(|_| batcher.call(())));
            join(
                send(3),
                tokio::time::sleep(Duration::from_millis(1)).then(|()| send(later)),
            )
            .await;
            assert_eq!(started.elapsed(), Duration::from_millis(expected));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn batches_and_the_queue_behind_them_are_bounded() {
        let batcher = Batcher::new(Sizes, BatchLimits::new(Duration::from_secs(1)));
        let mut calls: Vec<_> = (0..65_536).map(|_| Box::pin(batcher.call(()))).collect();
        assert!(calls.iter_mut().all(|call| call.now_or_never().is_none()));
        assert_eq!(
            batcher.call(()).await.unwrap_err().kind(),
            StoreErrorKind::Full
        );
        assert!(
            join_all(calls)
                .await
                .into_iter()
                .all(|size| size.is_ok_and(|size| size == 256))
        );
    }
}
