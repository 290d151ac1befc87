//! Reading the receiver's answer, and what it means for the message.

use std::pin::pin;
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use http::header::{DATE, RETRY_AFTER};
use http::{HeaderMap, Response, StatusCode};
use http_body::Body;
use http_body_util::BodyExt;
use tokio::time::{Instant, timeout_at};

use crate::outbox::publisher::PublishError;

/// The most that is read of an answer's body.
const MAX_BODY_BYTES: usize = 64 << 10;
/// The status has already decided the outcome, so a slow body is not worth a long wait.
const BODY_TIMEOUT: Duration = Duration::from_secs(1);
const EXCERPT_BYTES: usize = 300;

pub(super) struct Reply {
    status: StatusCode,
    retry_after: Option<Duration>,
    /// The start of the body, which often says why a webhook was refused.
    excerpt: Vec<u8>,
}

impl Reply {
    /// Reads a short body to its end, which lets the connection be used again.
    pub(super) async fn read(
        response: Response<impl Body<Data = Bytes>>,
        deadline: Instant,
        max_retry_after: Duration,
    ) -> Self {
        let (head, body) = response.into_parts();
        let mut reply = Self {
            status: head.status,
            retry_after: retry_after(&head.headers).map(|delay| delay.min(max_retry_after)),
            excerpt: Vec::new(),
        };
        let deadline = deadline.min(Instant::now() + BODY_TIMEOUT);
        let _ = timeout_at(deadline, reply.read_body(body)).await;
        reply
    }

    async fn read_body(&mut self, body: impl Body<Data = Bytes>) {
        let mut body = pin!(body);
        let mut bytes_read = 0;
        while bytes_read <= MAX_BODY_BYTES {
            let Some(Ok(frame)) = body.frame().await else {
                return;
            };
            let data = frame.into_data().unwrap_or_default();
            bytes_read += data.len();
            let room = EXCERPT_BYTES - self.excerpt.len();
            self.excerpt.extend(data.iter().take(room));
        }
    }

    /// How long the receiver asked to be sent nothing at all.
    pub(super) fn pause(&self) -> Option<Duration> {
        match self.status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => self.retry_after,
            _ => None,
        }
    }

    pub(super) fn into_result(self) -> Result<(), PublishError> {
        // An outage's error is logged, so it leaves out the body, which may quote the payload.
        let summary = format!("it answered {}", self.status);
        let detail = || match String::from_utf8_lossy(&self.excerpt).trim() {
            "" => summary.clone(),
            excerpt => format!("{summary}: {excerpt:?}"),
        };
        match (self.status.as_u16(), self.retry_after) {
            (200..=299, _) => Ok(()),
            (300..=399, _) => Err(PublishError::refused(format!(
                "{summary}, and redirects are not followed"
            ))),
            (410, _) => Err(PublishError::permanent(detail())),
            (_, Some(delay)) => Err(PublishError::unavailable_for(delay, summary)),
            (401 | 407 | 408 | 425 | 429 | 502..=504, None) => {
                Err(PublishError::unavailable(summary))
            }
            (_, None) => Err(PublishError::refused(detail())),
        }
    }
}

/// Reads both forms of the header: a number of seconds, and a date.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text_of = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let text = text_of(RETRY_AFTER).filter(|text| !text.is_empty())?;
    if text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(text.parse().map_or(Duration::MAX, Duration::from_secs));
    }
    let until = httpdate::parse_http_date(text).ok()?;
    // The date is by the receiver's clock, which may differ from this one.
    let receiver_now = text_of(DATE).and_then(|date| httpdate::parse_http_date(date).ok());
    let now = receiver_now.unwrap_or_else(SystemTime::now);
    Some(until.duration_since(now).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(value: &str, date: Option<&str>) -> Option<u64> {
        let mut headers = HeaderMap::new();
        headers.insert(RETRY_AFTER, value.parse().unwrap());
        if let Some(date) = date {
            headers.insert(DATE, date.parse().unwrap());
        }
        retry_after(&headers).map(|delay| delay.as_secs())
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_by_the_receivers_clock() {
        let noon = "Sun, 06 Nov 1994 12:00:00 GMT";
        assert_eq!(seconds("120", None), Some(120));
        assert_eq!(seconds("99999999999999999999999", None), Some(u64::MAX));
        assert_eq!(
            seconds("Sun, 06 Nov 1994 12:01:30 GMT", Some(noon)),
            Some(90)
        );
        assert_eq!(seconds(noon, None), Some(0));
    }

    #[test]
    fn a_malformed_retry_after_counts_as_none() {
        for value in ["", "-1", "+1", "1.5", "soon"] {
            assert_eq!(seconds(value, None), None, "{value}");
        }
    }
}
