//! A message as handlers, publishers and operators see it.

use std::fmt;
use std::time::SystemTime;

use bytes::Bytes;
use serde::de::DeserializeOwned;

use super::{headers, payload};
use crate::store::{Labels, MessageId, StoredMessage};

/// A webhook or an outbox event.
#[derive(Clone)]
pub struct Message {
    id: MessageId,
    labels: Labels,
    stored_at: SystemTime,
    headers: Bytes,
    payload: Bytes,
}

impl Message {
    /// The header that holds what [`Handler::action`](super::Handler::action) matches, such as
    /// GitHub's `action`.
    pub const ACTION_HEADER: &str = "action";

    pub(super) fn new(stored: StoredMessage) -> Self {
        let StoredMessage {
            id,
            labels,
            stored_at,
            headers,
            payload,
            ..
        } = stored;
        Self {
            id,
            labels,
            stored_at,
            headers,
            payload,
        }
    }

    /// The store's id for the message. Every retry and redelivery has the same one.
    pub fn id(&self) -> MessageId {
        self.id
    }

    /// The key of the provider that sent a webhook, or `outbox` for an outbox event.
    pub fn provider(&self) -> &str {
        &self.labels.provider
    }

    /// The kind of event, such as `invoice.paid`.
    pub fn event_type(&self) -> &str {
        &self.labels.event_type
    }

    /// The sender's id for the event.
    pub fn event_id(&self) -> &str {
        &self.labels.event_id
    }

    /// Whose event it is.
    pub fn tenant(&self) -> Option<&str> {
        self.labels.tenant.as_deref()
    }

    /// What the event is about. Messages with the same provider, tenant and entity run in the order
    /// stored.
    pub fn entity(&self) -> Option<&str> {
        self.labels.entity.as_deref()
    }

    /// When the message was first stored, by the store's clock.
    pub fn stored_at(&self) -> SystemTime {
        self.stored_at
    }

    /// The names and values of the stored headers, in order.
    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        headers::decode(&self.headers)
    }

    /// The first header with this name, ignoring ASCII case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers()
            .find(|(found, _)| found.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }

    /// The body, byte for byte. A webhook that was sent with gzip has been inflated.
    pub fn payload(&self) -> &Bytes {
        &self.payload
    }

    /// Parses the payload as JSON. If it is a form, as GitHub can send, this parses its `payload`
    /// field.
    ///
    /// Text that is not UTF-8 is read in its declared charset. Whatever is still not Unicode, such
    /// as half of an emoji, becomes U+FFFD.
    ///
    /// # Errors
    /// If the JSON is missing, is malformed or does not fit `T`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, serde_json::Error> {
        let content_type = self.header("content-type").unwrap_or_default();
        let charset =
            payload::charset_of(content_type).or_else(|| self.header(payload::CHARSET_HEADER));
        payload::parse_json(&self.payload, content_type, charset)
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("id", &self.id)
            .field("provider", &self.provider())
            .field("event_type", &self.event_type())
            .finish_non_exhaustive()
    }
}
