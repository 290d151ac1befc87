//! Requests that carry several events.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;

use super::error::WebhookError;
use crate::inbox::request::{Webhook, json};

/// The items of a request, or `None` if it is a single event.
type Items = Result<Option<Vec<Bytes>>, WebhookError>;

/// Takes a request and the most items that are wanted of it.
type Split = dyn Fn(&Webhook, usize) -> Items + Send + Sync;

/// Splits a request into items, each of which is parsed, deduplicated, ordered and handled by
/// itself.
///
/// The parser, the rules and the handlers see one item as the whole body. An item that cannot be
/// parsed is stored under the type `unknown`, so that it neither is lost nor holds up the others.
///
/// ```
/// use idempotency_guard::inbox::{Batch, Field, Sender, SignatureAlgorithm, SignatureScheme};
///
/// let signature = Field::header("X-Acme-Signature");
/// let scheme = SignatureScheme::new(SignatureAlgorithm::HmacSha256, "secret", signature)?;
/// // The body is `{"events": [{"id": "1", "type": "opened"}, …]}`.
/// let acme = Sender::new("acme", scheme)
///     .batch(Batch::array_at("events"))
///     .event_id(Field::json("id"));
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Batch {
    pub(in crate::inbox) split: Arc<Split>,
    pub(in crate::inbox) verifies_each: bool,
}

impl Batch {
    /// The elements of a body that is a JSON array. Any other body is a single event.
    pub fn array() -> Self {
        Self::limited(|webhook, most| {
            let root = webhook.document().map(json::Document::text);
            Ok(elements(root, most))
        })
    }

    /// The elements of the JSON array at `path`, which is written as for
    /// [`Field::json`](crate::inbox::Field::json). A body without that array is a single event.
    pub fn array_at(path: &str) -> Self {
        let path = path.to_owned();
        Self::limited(move |webhook, most| Ok(elements(webhook.json_text(&path), most)))
    }

    /// The items that `split` returns, in order.
    pub fn from_fn<F>(split: F) -> Self
    where
        F: Fn(&Webhook) -> Result<Vec<Bytes>, WebhookError> + Send + Sync + 'static,
    {
        Self::limited(move |webhook, _| split(webhook).map(Some))
    }

    /// Runs the verifier on each item and not on the request, for a sender that signs its items. By
    /// default the request is verified once, before it is split.
    ///
    /// The items that pass are stored. If any fails, the request is refused all the same, so that
    /// its sender tries again. The split then sees requests from anybody.
    pub fn verify_each(mut self) -> Self {
        self.verifies_each = true;
        self
    }

    /// A split that stops early, so that a body of a million tiny items costs no more than its
    /// limit.
    pub(in crate::inbox) fn limited(
        split: impl Fn(&Webhook, usize) -> Items + Send + Sync + 'static,
    ) -> Self {
        Self {
            split: Arc::new(split),
            verifies_each: false,
        }
    }
}

/// Items are copied, or one that a store keeps in memory would keep the whole body there.
fn elements(array: Option<&[u8]>, most: usize) -> Option<Vec<Bytes>> {
    let elements = json::elements(array?)?.take(most);
    Some(elements.map(Bytes::copy_from_slice).collect())
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batch")
            .field("verifies_each", &self.verifies_each)
            .finish_non_exhaustive()
    }
}
