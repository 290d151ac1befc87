//! Seeing how many calls are answered by one batch.

use std::future::poll_fn;
use std::task::Poll;

/// Runs `calls` side by side, and returns the most that ended in one poll.
pub async fn most_answered_together<F>(calls: impl IntoIterator<Item = F>) -> usize
where
    F: Future<Output = ()>,
{
    let mut waiting: Vec<_> = calls.into_iter().map(Box::pin).collect();
    let mut most = 0;
    let polling = poll_fn(|cx| {
        let before = waiting.len();
        waiting.retain_mut(|call| call.as_mut().poll(cx).is_pending());
        most = most.max(before - waiting.len());
        if waiting.is_empty() {
            Poll::Ready(most)
        } else {
            Poll::Pending
        }
    });
    tokio::task::unconstrained(polling).await
}
