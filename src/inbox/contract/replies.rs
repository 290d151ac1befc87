//! The answers that a sender expects.

use bytes::Bytes;
use http::{HeaderValue, StatusCode};

use crate::ConfigError;
use crate::inbox::request::Webhook;

/// The statuses and the body with which a provider answers its sender.
///
/// ```
/// use http::StatusCode;
/// use idempotency_guard::inbox::{Replies, Stripe};
///
/// let replies = Replies::new()
///     .accepted(StatusCode::OK)
///     .refused(StatusCode::UNAUTHORIZED)
///     .body("text/plain", "OK");
/// let stripe = Stripe::new("whsec_example")?.replies(replies);
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Replies {
    pub(in crate::inbox) accepted: StatusCode,
    pub(in crate::inbox) duplicate: StatusCode,
    pub(in crate::inbox) refused: StatusCode,
    pub(in crate::inbox) body: Option<FixedBody>,
    /// The 2xx for a verified event of a kind that needs another, whether it is new or not.
    pub(in crate::inbox) special_status: fn(&Webhook) -> Option<StatusCode>,
}

#[derive(Clone, Debug)]
pub(in crate::inbox) struct FixedBody {
    /// Absent if it is not a valid header value, which `build()` reports.
    pub(in crate::inbox) content_type: Option<HeaderValue>,
    pub(in crate::inbox) content: Bytes,
}

impl Replies {
    /// 202 for a new event, 200 for a duplicate, 400 for a refusal, and a JSON receipt as the body.
    pub fn new() -> Self {
        Self {
            accepted: StatusCode::ACCEPTED,
            duplicate: StatusCode::OK,
            refused: StatusCode::BAD_REQUEST,
            body: None,
            special_status: |_| None,
        }
    }

    /// 200 for new events too, since many senders take any other status for a failure.
    pub(in crate::inbox) fn always_200() -> Self {
        Self::new().accepted(StatusCode::OK)
    }

    /// The 2xx for a request that held a new event. Default: 202. Some senders resend whatever does
    /// not get 200.
    pub fn accepted(mut self, status: StatusCode) -> Self {
        self.accepted = status;
        self
    }

    /// The 2xx for a request that held nothing new. Default: 200.
    pub fn duplicate(mut self, status: StatusCode) -> Self {
        self.duplicate = status;
        self
    }

    /// The 4xx for a request that fails verification. Default: 400. A verified request that cannot
    /// be parsed always gets 400.
    ///
    /// A status that stops a sender's retries loses the events that arrive while a secret is wrong.
    pub fn refused(mut self, status: StatusCode) -> Self {
        self.refused = status;
        self
    }

    /// The body of every 2xx, which may be empty. Default: a JSON receipt, or nothing with a 204.
    pub fn body(mut self, content_type: &str, body: impl Into<Bytes>) -> Self {
        self.body = Some(FixedBody {
            content_type: content_type.parse().ok(),
            content: body.into(),
        });
        self
    }

    pub(in crate::inbox) fn allows_body(status: StatusCode) -> bool {
        !matches!(status, StatusCode::NO_CONTENT | StatusCode::RESET_CONTENT)
    }

    pub(super) fn check(&self) -> Result<(), ConfigError> {
        if !self.accepted.is_success() {
            return Err(ConfigError::new("replies.accepted", "must be a 2xx"));
        }
        if !self.duplicate.is_success() {
            return Err(ConfigError::new("replies.duplicate", "must be a 2xx"));
        }
        if !self.refused.is_client_error() {
            return Err(ConfigError::new("replies.refused", "must be a 4xx"));
        }
        let Some(body) = &self.body else {
            return Ok(());
        };
        if body.content_type.as_ref().is_none_or(HeaderValue::is_empty) {
            return Err(ConfigError::new(
                "replies.body",
                "needs a valid content type",
            ));
        }
        let is_sent = Self::allows_body(self.accepted) && Self::allows_body(self.duplicate);
        if !body.content.is_empty() && !is_sent {
            return Err(ConfigError::new(
                "replies.body",
                "must be empty with a 204 or 205",
            ));
        }
        Ok(())
    }
}

impl Default for Replies {
    fn default() -> Self {
        Self::new()
    }
}
