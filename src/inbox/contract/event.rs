//! What a parser finds in a webhook, and the message that is stored for it.

use std::fmt;

use bytes::Bytes;

use super::{Arrival, EarlierLabels, EarlierPlace, WebhookError};
use crate::inbox::request::{Found, Webhook, digest};
use crate::queue::Message;
#[cfg(not(feature = "opentelemetry"))]
use crate::queue::headers::encode as encode_headers;
use crate::queue::payload::{CHARSET_HEADER, charset_of};
use crate::store::{Labels, MessageId, NewMessage};
#[cfg(feature = "opentelemetry")]
use crate::trace_context::encode_headers;

/// Starts a tenant or entity that stands for one which no store can hold.
const DIGEST_MARK: &str = "~sha256:";

/// The type of an event that must be kept although it names none.
pub(in crate::inbox) const UNKNOWN_TYPE: &str = "unknown";

/// A [`Parser`](super::Parser)'s description of an event. An empty string counts as no value.
pub struct ParsedEvent {
    event_type: Found,
    pub(in crate::inbox) event_id: Option<Found>,
    pub(in crate::inbox) entity: Option<Found>,
    pub(in crate::inbox) tenant: Option<Found>,
    action: Option<String>,
    payload: Option<(String, Bytes)>,
    /// Stored beside the content type and the action.
    pub(in crate::inbox) headers: Vec<(String, String)>,
    pub(in crate::inbox) is_ignored: bool,
    pub(in crate::inbox) earlier: EarlierLabels,
}

impl ParsedEvent {
    /// An event of this type, which must be 1 to 2,000 bytes without a NUL.
    pub fn new(event_type: impl Into<String>) -> Self {
        Self::of_type(Found::Text(event_type.into()))
    }

    pub(in crate::inbox) fn of_type(event_type: Found) -> Self {
        Self {
            event_type,
            event_id: None,
            entity: None,
            tenant: None,
            action: None,
            payload: None,
            headers: Vec::new(),
            is_ignored: false,
            earlier: EarlierLabels::default(),
        }
    }

    /// The sender's id for the event: up to 2,000 bytes without a NUL. By default events are told
    /// apart by their bodies.
    #[must_use]
    pub fn event_id(mut self, event_id: impl Into<String>) -> Self {
        self.earlier.event_id = None;
        Self {
            event_id: Some(Found::Text(event_id.into())),
            ..self
        }
    }

    /// What the event is about. The events of one entity run in order; by default an event waits
    /// for no other.
    #[must_use]
    pub fn entity(self, entity: impl Into<String>) -> Self {
        Self {
            entity: Some(Found::Text(entity.into())),
            ..self
        }
    }

    /// Whose event it is. Tenants share neither event ids nor entities. The default is none.
    #[must_use]
    pub fn tenant(mut self, tenant: impl Into<String>) -> Self {
        self.earlier.tenant = None;
        Self {
            tenant: Some(Found::Text(tenant.into())),
            ..self
        }
    }

    /// A refinement of the type that handlers can match on, like GitHub's `action`. The default is
    /// none.
    #[must_use]
    pub fn action(self, action: impl Into<String>) -> Self {
        Self {
            action: Some(action.into()),
            ..self
        }
    }

    /// Stores `payload` in place of the body, for a sender that wraps or encrypts its events.
    #[must_use]
    pub fn payload(self, content_type: impl Into<String>, payload: impl Into<Bytes>) -> Self {
        Self {
            payload: Some((content_type.into(), payload.into())),
            ..self
        }
    }

    /// Acknowledges the event without storing it, so that no handler sees it.
    #[must_use]
    pub fn ignore(self) -> Self {
        Self {
            is_ignored: true,
            ..self
        }
    }

    /// Replaces a type or id that would have the event refused. Without an id, its body identifies
    /// it.
    pub(in crate::inbox) fn repaired(mut self) -> Self {
        let is_usable = |found: &Found| match found {
            Found::Text(text) => !text.is_empty() && Labels::can_hold(text),
            Found::Garbled(_) | Found::WrongShape => false,
        };
        if !is_usable(&self.event_type) {
            self.event_type = Found::Text(UNKNOWN_TYPE.to_owned());
        }
        self.event_id = self.event_id.filter(is_usable);
        self
    }

    pub(in crate::inbox) fn into_arrival(
        self,
        queue: &str,
        provider: &str,
        webhook: &Webhook,
    ) -> Result<Arrival, WebhookError> {
        let headers = self.stored_headers(webhook);
        let event_type =
            exact(self.event_type, "type")?.ok_or_else(|| WebhookError::missing("event type"))?;
        let event_id = match self.event_id {
            Some(found) => exact(found, "id")?,
            None => None,
        };
        let by_body = event_id.is_none();
        let event_id = event_id.unwrap_or_else(|| digest("sha256:", webhook.body()));
        let tenant = self.tenant.and_then(storable);
        let entity = self.entity.and_then(storable);
        let labels = Labels::new(provider.to_owned(), event_type, event_id, tenant, entity);
        let payload = match self.payload {
            Some((_, payload)) => payload,
            None => webhook.body().clone(),
        };

        let mut message = NewMessage::new(queue, labels, headers, payload);
        if by_body {
            message.id = id_by_body(queue, &message.labels);
        }
        let earlier = earlier_place(self.earlier, &message, by_body, webhook);
        Ok(Arrival { message, earlier })
    }

    fn stored_headers(&self, webhook: &Webhook) -> Bytes {
        let content_type = match &self.payload {
            Some((content_type, _)) => content_type,
            None => webhook.content_type().unwrap_or_default(),
        };
        let action = self.action.as_deref().unwrap_or_default();
        let charset = match charset_of(content_type) {
            Some(_) => None,
            None => webhook.foreign_charset(),
        };
        let usual = [
            ("content-type", content_type),
            (Message::ACTION_HEADER, action),
            (CHARSET_HEADER, charset.unwrap_or_default()),
        ];
        let others = self.headers.iter().map(|(name, value)| (&**name, &**value));
        let all = usual.into_iter().chain(others);
        encode_headers(all.filter(|(_, value)| !value.is_empty() && Labels::can_hold(value)))
    }
}

/// No key contains a slash, so no event id, however it is spelt, gives the message id of a body.
fn id_by_body(queue: &str, labels: &Labels) -> MessageId {
    let source = format!("{}/body", labels.provider);
    MessageId::derive(queue, &source, labels.tenant.as_deref(), &labels.event_id)
}

fn earlier_place(
    earlier: EarlierLabels,
    message: &NewMessage,
    by_body: bool,
    webhook: &Webhook,
) -> Option<Box<EarlierPlace>> {
    if earlier.event_id.is_none() && earlier.tenant.is_none() {
        return None;
    }
    let mut labels = message.labels.clone();
    let mut by_body = by_body;
    if let Some(found) = earlier.event_id {
        labels.event_id = exact(found, "id").ok()??;
        by_body = false;
    }
    if let Some(found) = earlier.tenant {
        labels.tenant = storable(found);
    }
    let id = if by_body {
        id_by_body(&message.queue, &labels)
    } else {
        let tenant = labels.tenant.as_deref();
        MessageId::derive(&message.queue, &labels.provider, tenant, &labels.event_id)
    };
    if id == message.id {
        return None;
    }
    Some(Box::new(EarlierPlace {
        id,
        labels,
        usage: earlier.usage,
        request: webhook.with_body(Bytes::new()),
    }))
}

/// A value that is stored as it was sent or not at all.
fn exact(found: Found, what: &str) -> Result<Option<String>, WebhookError> {
    let problem = match found {
        Found::Text(text) if Labels::can_hold(&text) => {
            return Ok(Some(text).filter(|text| !text.is_empty()));
        }
        Found::Text(_) => "is longer than 2,000 bytes or contains a NUL",
        Found::Garbled(_) => "is not valid Unicode",
        Found::WrongShape => "is neither a string nor a number",
    };
    Err(WebhookError::invalid(format!(
        "The event {what} {problem}."
    )))
}

/// A value that only groups events, and so is never a reason to refuse one.
fn storable(found: Found) -> Option<String> {
    match found {
        Found::WrongShape => None,
        Found::Text(text) if text.is_empty() => None,
        // Text that looks like a stand-in gets one too, so that two values never meet.
        Found::Text(text) if Labels::can_hold(&text) && !text.starts_with(DIGEST_MARK) => {
            Some(text)
        }
        Found::Text(text) => Some(digest(DIGEST_MARK, text.as_bytes())),
        // The first byte keeps the source text of a lone surrogate apart from Unicode text that
        // spells it out.
        Found::Garbled(bytes) => Some(digest(DIGEST_MARK, &[&[0xff], &bytes[..]].concat())),
    }
}

impl fmt::Debug for ParsedEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParsedEvent").finish_non_exhaustive()
    }
}
