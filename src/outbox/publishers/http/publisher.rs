//! Sending one message as a webhook.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};

use super::reply::Reply;
use super::request::RequestTemplate;
use crate::net::http_client::HttpClient;
use crate::outbox::publisher::{PublishError, Publisher};
use crate::queue::Message;
use crate::store::async_trait;

/// Sends events to one URL, signed as Standard Webhooks specifies. It is cheap to clone.
///
/// ```
/// use idempotency_guard::outbox::HttpPublisher;
///
/// # let secret = "whsec_YW4gZXhhbXBsZSBrZXkgb2YgMzIgYnl0ZXMuLi4uLi4=";
/// let publisher = HttpPublisher::builder("http://billing.internal/webhooks", secret).build()?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
///
/// Each event is a POST with its message id as `webhook-id` and `Idempotency-Key`, its type as
/// `event-type`, and its own headers. A JSON payload is sent as the `data` of
/// `{"type":…,"timestamp":…,"data":…}`, and any other payload as it is. Only a 2xx counts as
/// published.
///
/// | What happens | [`PublishError`] |
/// | --- | --- |
/// | No connection, a bad certificate, no answer in time | `unavailable` |
/// | 401, 407, 408, 425, 429, 502, 503 or 504 | `unavailable` |
/// | A 4xx or 5xx with `Retry-After`, other than 410 | `unavailable` for that long |
/// | A redirect, which is never followed, or any other status | `refused` |
/// | 410, a header that is reserved or malformed, or JSON that does not parse | `permanent` |
#[derive(Clone)]
pub struct HttpPublisher {
    pub(super) client: HttpClient,
    pub(super) template: Arc<RequestTemplate>,
    pub(super) timeout: Duration,
    pub(super) max_retry_after: Duration,
    /// Until when the receiver asked to be sent nothing.
    pub(super) paused_until: Arc<Mutex<Option<Instant>>>,
}

impl HttpPublisher {
    fn remaining_pause(&self) -> Option<Duration> {
        let until = (*self.paused_until.lock())?;
        let remaining = until.saturating_duration_since(Instant::now());
        (!remaining.is_zero()).then_some(remaining)
    }

    fn pause_for(&self, pause: Duration) {
        let mut until = self.paused_until.lock();
        *until = (*until).max(Some(Instant::now() + pause));
    }
}

#[async_trait]
impl Publisher for HttpPublisher {
    async fn publish(&self, message: &Message) -> Result<(), PublishError> {
        if let Some(remaining) = self.remaining_pause() {
            return Err(PublishError::unavailable_for(
                remaining,
                "its `Retry-After` has not passed yet",
            ));
        }
        let request = self.template.request(message)?;
        let deadline = Instant::now() + self.timeout;
        let Ok(answer) = timeout_at(deadline, self.client.request(request)).await else {
            let problem = format!("no answer within {:?}", self.timeout);
            return Err(PublishError::unavailable(problem));
        };
        let response = answer.map_err(PublishError::unavailable)?;
        let reply = Reply::read(response, deadline, self.max_retry_after).await;
        if let Some(pause) = reply.pause() {
            self.pause_for(pause);
        }
        reply.into_result()
    }
}

impl fmt::Debug for HttpPublisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // A webhook's path or query often holds a token.
        f.debug_struct("HttpPublisher")
            .field("host", &self.template.url.host())
            .finish_non_exhaustive()
    }
}
