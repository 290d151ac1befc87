//! A request as a provider sees it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};
use http::{HeaderMap, Method, Uri};

use super::json::{Document, Path};
use crate::queue::payload::{charset_of, encoding_of};

/// One received request, with its whole body.
///
/// Each item of a [`Batch`](crate::inbox::Batch) is one too: it has the request's URL and headers,
/// and the item as its body.
///
/// A request that was sent with gzip is shown inflated, and without its `Content-Encoding`. If the
/// verifier refuses that, it is shown the request as it was sent.
pub struct Webhook {
    method: Method,
    head: Arc<Head>,
    body: Bytes,
    document: OnceLock<Option<Document>>,
    is_item: bool,
}

/// What all the items of a batch share.
struct Head {
    uri: Uri,
    headers: HeaderMap,
}

impl Webhook {
    /// Gathers the parts of a POST. The endpoint does this; call it yourself to test a provider.
    pub fn new(uri: Uri, headers: HeaderMap, body: Bytes) -> Self {
        Self {
            method: Method::POST,
            head: Arc::new(Head { uri, headers }),
            body,
            document: OnceLock::new(),
            is_item: false,
        }
    }

    /// Replaces the method.
    #[must_use]
    pub fn with_method(mut self, method: Method) -> Self {
        self.method = method;
        self
    }

    /// The request's method. Only a handshake sees another than POST.
    pub fn method(&self) -> &Method {
        &self.method
    }

    /// The path and query that the sender used, with any prefix that an axum router stripped.
    pub fn uri(&self) -> &Uri {
        &self.head.uri
    }

    /// The request's headers.
    pub fn headers(&self) -> &HeaderMap {
        &self.head.headers
    }

    /// The body, byte for byte.
    pub fn body(&self) -> &Bytes {
        &self.body
    }

    /// The same request with another body, such as the JSON inside a form.
    pub(in crate::inbox) fn with_body(&self, body: Bytes) -> Self {
        Self {
            method: self.method.clone(),
            head: self.head.clone(),
            body,
            document: OnceLock::new(),
            is_item: self.is_item,
        }
    }

    pub(super) fn with_head(&self, uri: Uri, headers: HeaderMap) -> Self {
        Self {
            head: Arc::new(Head { uri, headers }),
            ..self.with_body(self.body.clone())
        }
    }

    /// This request as it was before it was compressed.
    pub(in crate::inbox) fn inflated(&self, body: Bytes) -> Self {
        let mut headers = self.headers().clone();
        headers.remove(CONTENT_ENCODING);
        self.with_head(self.uri().clone(), headers).with_body(body)
    }

    /// One item of this request's batch.
    pub(in crate::inbox) fn item(&self, body: Bytes) -> Self {
        Self {
            is_item: true,
            ..self.with_body(body)
        }
    }

    pub(in crate::inbox) fn is_item(&self) -> bool {
        self.is_item
    }

    /// The first header with this name, if it is text.
    pub(in crate::inbox) fn header(&self, name: &str) -> Option<&str> {
        str::from_utf8(self.headers().get(name)?.as_bytes()).ok()
    }

    pub(in crate::inbox) fn content_type(&self) -> Option<&str> {
        if self.is_item && self.document().is_some() {
            return Some("application/json");
        }
        self.headers().get(CONTENT_TYPE)?.to_str().ok()
    }

    /// The charset that the request declares, unless that is UTF-8.
    pub(in crate::inbox) fn foreign_charset(&self) -> Option<&str> {
        let charset = charset_of(self.headers().get(CONTENT_TYPE)?.to_str().ok()?)?;
        let is_utf8 = charset.is_empty() || encoding_of(charset) == Some(encoding_rs::UTF_8);
        (!is_utf8).then_some(charset)
    }

    /// The body as JSON, if it is that. Its syntax is checked on first use, so a body that is
    /// signed as a whole is never parsed ahead of its signature.
    pub(in crate::inbox) fn document(&self) -> Option<&Document> {
        self.document
            .get_or_init(|| Document::new(&self.body))
            .as_ref()
    }

    /// The source text of the JSON value at `path`, unless it is `null`.
    pub(in crate::inbox) fn json_text(&self, path: &str) -> Option<&[u8]> {
        let text = self.document()?.find(&Path::new(path))?;
        (text != b"null").then_some(text)
    }
}

impl fmt::Debug for Webhook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Webhook")
            .field("body_bytes", &self.body.len())
            .finish_non_exhaustive()
    }
}
