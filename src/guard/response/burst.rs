//! Makes a busy thread send its responses in bursts.
//!
//! With a store that answers at once, a thread would read, guard and answer each request in turn.
//! Each write then wakes the client or the proxy anew, and the kernel's code and the layer's push
//! each other out of the processor's caches. A request that yields before it answers lets the other
//! ready requests catch up, and the writes go out together.
//!
//! A yield gains nothing when no other request is ready, so a thread that finds none stops yielding
//! for a while. It does harm on a runtime with several workers, and on one with more ready tasks
//! than a worker's own queue holds, so no thread yields there.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::task::Poll;

use tokio::runtime::Handle;

/// How many responses a thread sends at once before it looks again for others to wait for.
const SENT_AT_ONCE: u32 = 100;
/// The same, after it has found that yielding would do harm.
const SENT_AT_ONCE_IF_HARMFUL: u32 = 10_000;

thread_local! {
    /// How many more responses this thread sends at once.
    static LEFT_TO_SEND_AT_ONCE: Cell<u32> = const { Cell::new(SENT_AT_ONCE) };
    /// It lasts for as long as a request that yielded on this thread has not gone on.
    static CURRENT: RefCell<Weak<Burst>> = const { RefCell::new(Weak::new()) };
}

#[derive(Default)]
struct Burst {
    has_several: AtomicBool,
}

/// Lets the thread's other ready tasks run first, if it has lately had other keyed requests.
pub(crate) async fn join() {
    if let Some(left) = LEFT_TO_SEND_AT_ONCE.get().checked_sub(1) {
        LEFT_TO_SEND_AT_ONCE.set(left);
        return;
    }
    if !can_gain() {
        LEFT_TO_SEND_AT_ONCE.set(SENT_AT_ONCE_IF_HARMFUL);
        return;
    }
    let burst = CURRENT.with_borrow_mut(join_or_begin);
    yield_to_ready_tasks().await;
    if !burst.has_several.load(Relaxed) {
        LEFT_TO_SEND_AT_ONCE.set(SENT_AT_ONCE);
    }
}

/// The tasks that do not fit a worker's own queue go to the global one.
fn can_gain() -> bool {
    let Ok(runtime) = Handle::try_current() else {
        return false;
    };
    let metrics = runtime.metrics();
    metrics.num_workers() == 1 && metrics.global_queue_depth() == 0
}

/// tokio's `yield_now` would also wait for the tasks that its next look at the sockets wakes, which
/// lengthens the slowest responses.
async fn yield_to_ready_tasks() {
    let mut has_yielded = false;
    poll_fn(|cx| {
        if has_yielded {
            return Poll::Ready(());
        }
        has_yielded = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

fn join_or_begin(current: &mut Weak<Burst>) -> Arc<Burst> {
    if let Some(burst) = current.upgrade() {
        burst.has_several.store(true, Relaxed);
        return burst;
    }
    let burst = Arc::default();
    *current = Arc::downgrade(&burst);
    burst
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;
    use futures_util::future::join_all;

    use super::*;

    /// Answers `requests` in a row, and counts those that yielded.
    async fn count_yields(requests: u32) -> u32 {
        let mut yields = 0;
        for _ in 0..requests {
            let mut joining = pin!(join());
            if joining.as_mut().now_or_never().is_none() {
                yields += 1;
                tokio::task::yield_now().await;
                joining.await;
            }
        }
        yields
    }

    #[tokio::test]
    async fn a_lone_client_almost_never_yields() {
        assert_eq!(count_yields(SENT_AT_ONCE).await, 0);
        assert_eq!(count_yields(10 * (SENT_AT_ONCE + 1)).await, 10);
    }

    /// The yields of so many clients together, on the runtime's workers.
    async fn yields_of(clients: usize, requests: u32) -> u32 {
        let all = async move {
            join_all((0..clients).map(|_| tokio::spawn(count_yields(requests)))).await
        };
        let yields = tokio::spawn(all).await.unwrap();
        yields.into_iter().map(Result::unwrap).sum()
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 2)]
    async fn several_workers_never_yield() {
        assert_eq!(yields_of(8, 500).await, 0);
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn a_worker_whose_queue_overflows_does_not_yield() {
        assert_eq!(yields_of(1000, 2).await, 0);
    }

    #[tokio::test]
    async fn clients_that_share_a_thread_yield_until_one_is_left() {
        count_yields(SENT_AT_ONCE).await;
        let clients = [(); 4].map(|()| tokio::spawn(count_yields(500)));
        for yields in join_all(clients).await {
            assert_eq!(yields.unwrap(), 500);
        }
        assert_eq!(count_yields(SENT_AT_ONCE).await, 1);
    }
}
