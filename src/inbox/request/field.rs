//! Where in a webhook a value is found.

use std::fmt;
use std::sync::Arc;

use http::HeaderName;

use super::content::Varying;
use super::form;
use super::found::{Found, digest};
use super::json::Path;
use super::webhook::Webhook;
use crate::ConfigError;
use crate::store::Labels;

/// A rule that finds a value in a webhook: an event's id, type, entity or tenant, or a signature.
///
/// A missing header or member, a JSON `null` and an empty string all count as no value.
///
/// ```
/// use idempotency_guard::inbox::Field;
///
/// let tenant = Field::json("data.object.metadata.shop").or(Field::json("account"));
/// let event_id = Field::content_without(["attempt", "delivery.sent_at"]);
/// ```
#[derive(Clone, Debug)]
pub struct Field(pub(super) Vec<Source>);

type Rule = dyn Fn(&Webhook) -> Option<String> + Send + Sync;

#[derive(Clone)]
pub(super) enum Source {
    Header(Header),
    HeaderParameter(Header, String),
    Json(Path),
    Form(String),
    Query(String),
    Join(Vec<Field>),
    Custom(Arc<Rule>),
}

#[derive(Clone)]
pub(super) struct Header {
    /// As the user spelt it, for messages.
    spelling: String,
    /// Absent if the name is not valid, which `build()` reports.
    pub(super) name: Option<HeaderName>,
}

impl Field {
    /// A string or number in a JSON body. A number keeps its exact text, however long.
    ///
    /// `path` is member names or array positions joined by dots, such as `data.object.id`. If it
    /// starts with a slash it is a JSON Pointer, which can also reach a name that contains a dot.
    pub fn json(path: &str) -> Self {
        Self(vec![Source::Json(Path::new(path))])
    }

    /// The first header with this name. Few signatures cover headers, so whoever replays a request
    /// can change it.
    pub fn header(name: &str) -> Self {
        Self(vec![Source::Header(Header::new(name))])
    }

    /// The first `parameter=value` of a header that lists them between commas or semicolons, such
    /// as the `t` of `t=1700000000,v1=…`.
    pub fn header_parameter(name: &str, parameter: &str) -> Self {
        let header = Header::new(name);
        Self(vec![Source::HeaderParameter(header, parameter.to_owned())])
    }

    /// The first field with this name in a URL-encoded or multipart form. A JSON body has none.
    pub fn form(name: &str) -> Self {
        Self(vec![Source::Form(name.to_owned())])
    }

    /// The first query parameter with this name. It is unsigned unless the signature covers the
    /// URL.
    pub fn query(name: &str) -> Self {
        Self(vec![Source::Query(name.to_owned())])
    }

    /// Several values as one, with colons between them. It has a value only if every part has.
    ///
    /// No two lists give the same text: `:` and `%` in a part are percent-encoded. A result that no
    /// store can hold becomes its digest, `%sha256:…`. For an optional part, use
    /// `part.or(Field::fixed("-"))`.
    pub fn join(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(vec![Source::Join(parts.into_iter().collect())])
    }

    /// A digest of all of a JSON or form body but the `varying` members: the id for a sender that
    /// promises no unique one.
    ///
    /// List only what the sender changes between the tries of one event, as [paths](Self::json) or
    /// as the names of a form's fields. A name that you forget has a retry handled again. An id
    /// that is [joined](Self::join) from chosen members fails the other way: it drops events.
    ///
    /// Values count as they were sent, and the order of the body's own members does not count.
    /// There is no value for a form of over 10,000 fields, or a body that is a lone JSON value.
    pub fn content_without<'a>(varying: impl IntoIterator<Item = &'a str>) -> Self {
        let varying = Varying::new(varying.into_iter().map(str::to_owned).collect());
        Self::from_fn(move |webhook| varying.digest_of_the_rest(webhook))
    }

    /// The same value for every event.
    pub fn fixed(value: impl Into<String>) -> Self {
        let value = value.into();
        Self::from_fn(move |_| Some(value.clone()))
    }

    /// Whatever `rule` returns. As a rule for an event it sees only verified webhooks, and must
    /// answer alike for a redelivery.
    pub fn from_fn(rule: impl Fn(&Webhook) -> Option<String> + Send + Sync + 'static) -> Self {
        Self(vec![Source::Custom(Arc::new(rule))])
    }

    /// Never a value.
    pub fn none() -> Self {
        Self(Vec::new())
    }

    /// Falls back on `other` when this rule finds no string or number.
    #[must_use]
    pub fn or(mut self, other: Self) -> Self {
        self.0.extend(other.0);
        self
    }

    /// Applies the rule, for use in a [`Parser`](crate::inbox::Parser) of your own. A value that is
    /// not Unicode is `None`.
    pub fn read(&self, webhook: &Webhook) -> Option<String> {
        match self.find(webhook)? {
            Found::Text(text) => Some(text),
            Found::Garbled(_) | Found::WrongShape => None,
        }
    }

    pub(in crate::inbox) fn find(&self, webhook: &Webhook) -> Option<Found> {
        let mut fallback = None;
        for found in self.0.iter().filter_map(|source| source.find(webhook)) {
            match found {
                Found::Text(text) if text.is_empty() => {}
                Found::WrongShape => fallback = Some(found),
                _ => return Some(found),
            }
        }
        fallback
    }

    /// The value's bytes, Unicode or not.
    pub(in crate::inbox) fn bytes(&self, webhook: &Webhook) -> Option<Vec<u8>> {
        self.find(webhook)?.into_bytes()
    }

    /// Whether the rule finds exactly `expected`.
    pub(in crate::inbox) fn is(&self, webhook: &Webhook, expected: &str) -> bool {
        self.read(webhook).as_deref() == Some(expected)
    }

    pub(in crate::inbox) fn reads_json(&self) -> bool {
        let is_json = |source| matches!(source, &Source::Json(_));
        self.0.iter().any(is_json)
    }

    /// Whether the value comes from the body alone, so that a signature of the body covers it.
    pub(in crate::inbox) fn reads_only_the_body(&self) -> bool {
        let in_body = |source| matches!(source, &Source::Json(_) | &Source::Form(_));
        self.0.iter().all(in_body)
    }

    /// Where the rule looks, for an error message: "X-Signature header".
    pub(in crate::inbox) fn place(&self) -> String {
        let places: Vec<_> = self.0.iter().map(Source::place).collect();
        places.join(" or ")
    }

    pub(in crate::inbox) fn check(&self, setter: &'static str) -> Result<(), ConfigError> {
        self.0.iter().try_for_each(|source| source.check(setter))
    }
}

impl Source {
    fn find(&self, webhook: &Webhook) -> Option<Found> {
        match self {
            Self::Header(header) => header.value(webhook).map(Found::from_bytes),
            Self::HeaderParameter(header, name) => {
                parameter(header.value(webhook)?, name).map(Found::from_bytes)
            }
            Self::Json(path) => Found::from_json(webhook.document()?.find(path)?),
            Self::Form(name) => {
                form::value_of(form::fields(webhook.body()), name).map(Found::from_bytes)
            }
            Self::Query(name) => {
                let query = webhook.uri().query()?.as_bytes();
                form::value_of(form::url_encoded(query), name).map(Found::from_bytes)
            }
            Self::Join(parts) => join(parts, webhook).map(Found::Text),
            Self::Custom(rule) => rule(webhook).map(Found::Text),
        }
    }

    fn place(&self) -> String {
        match self {
            Self::Header(header) | Self::HeaderParameter(header, _) => {
                format!("{} header", header.spelling)
            }
            Self::Json(path) => format!("`{path}` member"),
            Self::Form(name) => format!("`{name}` field"),
            Self::Query(name) => format!("`{name}` parameter"),
            Self::Join(_) | Self::Custom(_) => "expected value".to_owned(),
        }
    }

    fn check(&self, setter: &'static str) -> Result<(), ConfigError> {
        match self {
            Self::Header(header) | Self::HeaderParameter(header, _) if header.name.is_none() => {
                Err(ConfigError::new(setter, "must use a valid header name"))
            }
            Self::Join(parts) if parts.is_empty() => {
                Err(ConfigError::new(setter, "must join at least one value"))
            }
            Self::Join(parts) => parts.iter().try_for_each(|part| part.check(setter)),
            _ => Ok(()),
        }
    }
}

impl Header {
    fn new(name: &str) -> Self {
        Self {
            spelling: name.to_owned(),
            name: name.parse().ok(),
        }
    }

    pub(super) fn value<'a>(&self, webhook: &'a Webhook) -> Option<&'a [u8]> {
        Some(webhook.headers().get(self.name.as_ref()?)?.as_bytes())
    }
}

fn parameter<'a>(list: &'a [u8], name: &str) -> Option<&'a [u8]> {
    list.split(|byte| matches!(byte, b',' | b';'))
        .find_map(|item| {
            let rest = item.trim_ascii().strip_prefix(name.as_bytes())?;
            Some(rest.trim_ascii().strip_prefix(b"=")?.trim_ascii())
        })
}

/// This is a stored format, since it makes event ids and entities.
fn join(parts: &[Field], webhook: &Webhook) -> Option<String> {
    let mut escaped = Vec::with_capacity(parts.len());
    for part in parts {
        escaped.push(match part.find(webhook)? {
            Found::Text(text) => text.replace('%', "%25").replace(':', "%3A"),
            Found::Garbled(bytes) => digest("%bytes-", &bytes),
            Found::WrongShape => return None,
        });
    }
    let joined = escaped.join(":");
    if Labels::can_hold(&joined) {
        Some(joined)
    } else {
        Some(digest("%sha256:", joined.as_bytes()))
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Join(parts) => f.debug_tuple("Join").field(parts).finish(),
            Self::Custom(_) => f.write_str("Custom"),
            _ => f.write_str(&self.place()),
        }
    }
}
