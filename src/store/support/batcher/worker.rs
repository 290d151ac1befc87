//! The calls that wait for a batch, and the tasks that send them.

use std::collections::{HashSet, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::runner::{BatchLimits, BatchRunner};
use crate::store::adapter::{by_deadline, timed_out};
use crate::store::{StoreError, StoreErrorKind};

pub(super) struct BatchQueue<R: BatchRunner> {
    pub(super) runner: R,
    pub(super) limits: BatchLimits,
    state: Mutex<BatchQueueState<R>>,
}

struct BatchQueueState<R: BatchRunner> {
    queue: VecDeque<QueuedCall<R>>,
    workers: usize,
    /// Workers that are about to take from the queue.
    gathering: usize,
    /// Calls in the batches that are in flight.
    sent: usize,
}

impl<R: BatchRunner> BatchQueueState<R> {
    /// A batch overlaps others only if it is as large as they are. Smaller ones would each pay for
    /// a whole commit.
    fn has_batch(&self) -> bool {
        self.queue.len() >= self.sent.max(1)
    }
}

pub(super) struct QueuedCall<R: BatchRunner> {
    pub(super) call: R::Call,
    pub(super) reply: ReplyTo<R>,
    pub(super) deadline: Instant,
}

type ReplyTo<R> = oneshot::Sender<Result<<R as BatchRunner>::Reply, StoreError>>;

pub(super) struct BatchWorker<R: BatchRunner> {
    shared: Arc<BatchQueue<R>>,
    gathering: bool,
    sent: usize,
    retired: bool,
}

impl<R: BatchRunner> BatchWorker<R> {
    pub(super) fn start_if_needed(shared: &Arc<BatchQueue<R>>) {
        {
            let mut state = shared.state.lock();
            if !state.has_batch()
                || state.gathering > 0
                || state.workers >= shared.limits.concurrency.max(1)
            {
                return;
            }
            state.workers += 1;
            state.gathering += 1;
        }
        let worker = Self {
            shared: shared.clone(),
            gathering: true,
            sent: 0,
            retired: false,
        };
        tokio::spawn(worker.work());
    }

    async fn work(mut self) {
        loop {
            // Tasks that are ready to run get to add their calls first.
            tokio::task::yield_now().await;
            let batch = self.take();
            let Some(deadline) = batch.last().map(|queued| queued.deadline) else {
                return;
            };
            Self::start_if_needed(&self.shared);
            let (calls, replies): (Vec<_>, Vec<_>) = batch
                .into_iter()
                .map(|item| (item.call, item.reply))
                .unzip();
            self.shared.send(&calls, replies, deadline).await;
            let mut state = self.shared.state.lock();
            state.sent -= self.sent;
            self.sent = 0;
            state.gathering += 1;
            self.gathering = true;
        }
    }

    /// Takes the next batch. An empty one retires the worker, under the lock that callers use to
    /// see it.
    fn take(&mut self) -> Vec<QueuedCall<R>> {
        let BatchQueue {
            runner,
            limits,
            state,
        } = &*self.shared;
        let now = Instant::now();
        let mut state = state.lock();
        let max_calls = if state.has_batch() {
            limits.max_calls.max(1)
        } else {
            0
        };
        let mut batch = Vec::with_capacity(state.queue.len().min(max_calls));
        let mut rows = HashSet::new();
        let mut deferred = Vec::new();
        let mut bytes = 0;
        while batch.len() < max_calls
            && let Some(queued) = state.queue.pop_front()
        {
            let size = runner.size(&queued.call);
            if queued.deadline <= now || queued.reply.is_closed() {
                let _ = queued.reply.send(Err(timed_out(limits.timeout)));
            } else if !batch.is_empty() && bytes + size > limits.max_bytes {
                deferred.push(queued);
                break;
            } else {
                let row_is_free = match runner.row(&queued.call) {
                    Some(row) => rows.insert(row),
                    None => true,
                };
                if row_is_free {
                    bytes += size;
                    batch.push(queued);
                } else {
                    deferred.push(queued);
                }
            }
        }
        for queued in deferred.into_iter().rev() {
            state.queue.push_front(queued);
        }
        state.gathering -= 1;
        self.gathering = false;
        self.sent = batch.len();
        state.sent += self.sent;
        self.retired = batch.is_empty();
        state.workers -= usize::from(self.retired);
        batch
    }
}

/// Only a runtime that shuts down drops a worker before it retires.
impl<R: BatchRunner> Drop for BatchWorker<R> {
    fn drop(&mut self) {
        if !self.retired {
            let mut state = self.shared.state.lock();
            state.workers -= 1;
            state.sent -= self.sent;
            state.gathering -= usize::from(self.gathering);
            if state.workers == 0 {
                // Callers on another runtime get an error rather than waiting for a worker that is
                // gone.
                state.queue.clear();
            }
        }
    }
}

impl<R: BatchRunner> BatchQueue<R> {
    pub(super) fn new(runner: R, limits: BatchLimits) -> Self {
        let state = Mutex::new(BatchQueueState {
            queue: VecDeque::new(),
            workers: 0,
            gathering: 0,
            sent: 0,
        });
        Self {
            runner,
            limits,
            state,
        }
    }

    pub(super) fn push(&self, call: QueuedCall<R>) -> Result<(), StoreError> {
        let mut state = self.state.lock();
        if state.queue.len() >= self.limits.max_queued {
            return Err(StoreError::new(
                StoreErrorKind::Full,
                "too many calls are waiting for the store",
            ));
        }
        state.queue.push_back(call);
        Ok(())
    }

    fn send<'a>(
        &'a self,
        calls: &'a [R::Call],
        mut replies: Vec<ReplyTo<R>>,
        deadline: Instant,
    ) -> BoxFuture<'a, ()> {
        Box::pin(async move {
            let mut outcome = self.run(calls, deadline).await;
            if outcome
                .as_ref()
                .is_err_and(|error| error.kind() == StoreErrorKind::Unavailable)
            {
                outcome = self.run(calls, deadline).await;
            }
            match outcome {
                Ok(results) => {
                    for (reply, result) in replies.into_iter().zip(results) {
                        let _ = reply.send(result);
                    }
                }
                Err(error) if error.kind() == StoreErrorKind::Rejected && calls.len() > 1 => {
                    let (first, second) = calls.split_at(calls.len() / 2);
                    let later = replies.split_off(first.len());
                    join(
                        self.send(first, replies, deadline),
                        self.send(second, later, deadline),
                    )
                    .await;
                }
                Err(error) => {
                    for reply in replies {
                        let _ = reply.send(Err(error.clone()));
                    }
                }
            }
        })
    }

    async fn run(
        &self,
        calls: &[R::Call],
        deadline: Instant,
    ) -> Result<Vec<Result<R::Reply, StoreError>>, StoreError> {
        let run = AssertUnwindSafe(self.runner.run(calls))
            .catch_unwind()
            .map(|caught| {
                caught
                    .map_err(|_| StoreError::new(StoreErrorKind::Rejected, "the driver panicked"))?
            });
        let results = by_deadline(deadline, self.limits.timeout, run).await?;
        if results.len() != calls.len() {
            return Err(StoreError::new(
                StoreErrorKind::Rejected,
                "the store did not answer each call of a batch",
            ));
        }
        Ok(results)
    }
}
