//! The way out to a sender's own hosts.

use std::error::Error;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use http::Uri;

pub(super) const FETCH_TIMEOUT: Duration = Duration::from_secs(10);

/// Makes the HTTPS requests of the providers whose webhooks name a certificate by its URL.
///
/// The built-in one connects directly and trusts the system's roots. Write your own to go through a
/// proxy, or to stand in for the sender in a test. It is only given `https` URLs on the sender's
/// own hosts. The provider caches certificates, and gives each call 10 s.
///
/// ```
/// use std::error::Error;
///
/// use bytes::Bytes;
/// use idempotency_guard::inbox::CertificateFetcher;
/// use idempotency_guard::store::async_trait;
///
/// struct Fixture(Bytes);
///
/// #[async_trait]
/// impl CertificateFetcher for Fixture {
///     async fn get(&self, _url: &http::Uri) -> Result<Bytes, Box<dyn Error + Send + Sync>> {
///         Ok(self.0.clone())
///     }
/// }
/// ```
#[async_trait]
pub trait CertificateFetcher: Send + Sync + 'static {
    /// The body of a 200 for a GET of `url`. It must check the server's certificate and follow no
    /// redirect. Its error is logged, so it must not quote the URL's query.
    async fn get(&self, url: &Uri) -> Result<Bytes, Box<dyn Error + Send + Sync>>;
}

/// Reads `text` if it is an `https` URL on one of `hosts`, with no user name and no port.
pub(in crate::inbox) fn url_on(text: &str, hosts: &[&str]) -> Option<Uri> {
    let url: Uri = text.parse().ok()?;
    let is_allowed =
        url.scheme_str() == Some("https") && hosts.contains(&url.authority()?.as_str());
    is_allowed.then_some(url)
}
