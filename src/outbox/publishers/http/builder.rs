//! The HTTP publisher's options.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use http::uri::Scheme;
use http::{HeaderMap, Uri};
use rustls::RootCertStore;

use super::publisher::HttpPublisher;
use super::request::{RequestTemplate, add_header};
use super::signature::Signer;
use crate::ConfigError;
use crate::net::http_client::{HttpClient, http_client};
use crate::outbox::publishers::tls::TlsOptions;

/// The options of an [`HttpPublisher`].
#[must_use]
pub struct HttpPublisherBuilder {
    url: String,
    secrets: Vec<Vec<u8>>,
    headers: Vec<(String, String)>,
    raw_payloads: bool,
    timeout: Duration,
    max_retry_after: Duration,
    tls: TlsOptions,
}

impl HttpPublisher {
    /// Starts on a publisher for an `https://` or `http://` URL.
    ///
    /// `secret` is what the receiver verifies with: at least 24 random bytes in base64, after an
    /// optional `whsec_`.
    pub fn builder(url: impl Into<String>, secret: impl AsRef<[u8]>) -> HttpPublisherBuilder {
        HttpPublisherBuilder {
            url: url.into(),
            secrets: vec![secret.as_ref().to_vec()],
            headers: Vec::new(),
            raw_payloads: false,
            timeout: Duration::from_secs(15),
            max_retry_after: Duration::from_secs(60 * 60),
            tls: TlsOptions::default(),
        }
    }
}

impl HttpPublisherBuilder {
    /// Signs with one more secret, for rotation. The receiver may know either.
    pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Self {
        self.secrets.push(secret.as_ref().to_vec());
        self
    }

    /// Sends this header with every event, such as `authorization`. An event that has a header of
    /// the same name becomes a dead letter.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Sends JSON payloads byte for byte, with no envelope. Default: off.
    ///
    /// Most receivers read the event's type from the body's `type`, so the payload then needs one.
    pub fn raw_payloads(self, raw_payloads: bool) -> Self {
        Self {
            raw_payloads,
            ..self
        }
    }

    /// How long one request may take, from connecting to the answer. Default: 15 seconds.
    ///
    /// A receiver that is always slower gets each event again and again. The relay's
    /// [`publish_timeout`](crate::outbox::OutboxBuilder::publish_timeout) applies too.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The longest `Retry-After` that is honoured in full. Default: 1 hour. One mistaken answer can
    /// hold back every event for this long.
    pub fn max_retry_after(self, max_retry_after: Duration) -> Self {
        Self {
            max_retry_after,
            ..self
        }
    }

    /// Trusts only the authorities in this PEM, for an `https` URL. Default: the system's.
    pub fn root_certificate(mut self, pem: impl Into<Vec<u8>>) -> Self {
        self.tls.roots = Some(pem.into());
        self
    }

    /// Presents this PEM certificate chain and key, for an `https` URL. Default: none.
    pub fn client_certificate(
        mut self,
        chain_pem: impl Into<Vec<u8>>,
        key_pem: impl Into<Vec<u8>>,
    ) -> Self {
        self.tls.identity = Some((chain_pem.into(), key_pem.into()));
        self
    }

    /// Checks the options. It opens no connection, so it works while the receiver is down.
    ///
    /// # Errors
    /// If the URL, a secret, a header or a certificate is malformed, a duration is out of range, or
    /// certificates come with a plain `http` URL.
    pub fn build(self) -> Result<HttpPublisher, ConfigError> {
        ConfigError::check_duration("timeout", self.timeout)?;
        ConfigError::check_duration("max_retry_after", self.max_retry_after)?;
        let url = parse_url(&self.url)?;
        let signer = Signer::new(&self.secrets)?;
        let headers = self.header_map()?;
        Ok(HttpPublisher {
            client: self.client(&url)?,
            template: Arc::new(RequestTemplate {
                url,
                headers,
                signer,
                raw_payloads: self.raw_payloads,
            }),
            timeout: self.timeout,
            max_retry_after: self.max_retry_after,
            paused_until: Arc::default(),
        })
    }

    fn header_map(&self) -> Result<HeaderMap, ConfigError> {
        let mut headers = HeaderMap::new();
        for (name, value) in &self.headers {
            // Every `Event::json` has one, and would become a dead letter.
            if name.eq_ignore_ascii_case("content-type") {
                return Err(ConfigError::new(
                    "header",
                    "`content-type` is set on each event",
                ));
            }
            add_header(&mut headers, name, value)
                .map_err(|problem| ConfigError::new("header", problem))?;
        }
        Ok(headers)
    }

    fn client(&self, url: &Uri) -> Result<HttpClient, ConfigError> {
        let tls = if url.scheme() == Some(&Scheme::HTTPS) {
            self.tls.client_config()?
        } else if self.tls.has_certificates() {
            return Err(ConfigError::new(
                "url",
                "must be `https` for certificates to be used",
            ));
        } else {
            // Plain HTTP must work on a system that has no authorities installed.
            self.tls.client_config_trusting(RootCertStore::empty())?
        };
        Ok(http_client(tls, self.timeout))
    }
}

impl fmt::Debug for HttpPublisherBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpPublisherBuilder")
            .field("timeout", &self.timeout)
            .finish_non_exhaustive()
    }
}

/// Also refuses the parts of a URL that the client would drop without a word.
fn parse_url(text: &str) -> Result<Uri, ConfigError> {
    let refuse = |problem| ConfigError::new("url", problem);
    let malformed = || refuse("must be like `https://host/path`, or `http`");
    let url: Uri = text.parse().map_err(|_| malformed())?;
    let authority = url.authority().ok_or_else(malformed)?;
    if !matches!(url.scheme_str(), Some("http" | "https")) || authority.host().is_empty() {
        return Err(malformed());
    }
    if authority.as_str().contains('@') {
        return Err(refuse(
            "must not hold a user or a password: send them in an `authorization` header",
        ));
    }
    let has_port = authority.as_str() != authority.host();
    if has_port && matches!(authority.port_u16(), None | Some(0)) {
        return Err(refuse("its port must be from 1 to 65535"));
    }
    if text.contains('#') {
        return Err(refuse("must not have a fragment"));
    }
    Ok(url)
}
