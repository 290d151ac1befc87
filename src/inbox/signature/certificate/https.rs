//! The built-in fetcher: one GET on a connection of its own.

use async_trait::async_trait;
use bytes::Bytes;
use http::header::USER_AGENT;
use http::uri::Scheme;
use http::{Request, StatusCode, Uri};
use http_body_util::{BodyExt, Full, Limited};

use super::chain::Roots;
use super::fetch::{CertificateFetcher, FETCH_TIMEOUT};
use crate::body::BoxError;
use crate::net::http_client::http_client;
use crate::net::tls::client_trusting;
use crate::queue::describe;

const MAX_RESPONSE_BYTES: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Https {
    roots: Roots,
}

#[async_trait]
impl CertificateFetcher for Https {
    async fn get(&self, url: &Uri) -> Result<Bytes, BoxError> {
        if url.scheme() != Some(&Scheme::HTTPS) {
            return Err("the URL is not `https`".into());
        }
        let tls = client_trusting(self.roots.load().await?)?.with_no_client_auth();
        // Fetches are rare, so no connection is kept for the next one.
        let client = http_client(tls, FETCH_TIMEOUT);
        let request = Request::get(url)
            .header(USER_AGENT, "idempotency-guard")
            .body(Full::default())?;
        // The client's own text says only at which stage it failed.
        let answer = client.request(request).await;
        let response = answer.map_err(|error| describe(&error))?;
        if response.status() != StatusCode::OK {
            return Err(format!("the answer was {}", response.status()).into());
        }
        let body = Limited::new(response.into_body(), MAX_RESPONSE_BYTES);
        Ok(body.collect().await?.to_bytes())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use rustls::ServerConfig;
    use rustls::pki_types::PrivatePkcs8KeyDer;
    use test_support::Certificates;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;
    use tokio_rustls::TlsAcceptor;

    use super::*;
    use crate::net::tls::crypto_provider;

    /// Fetches from a loopback server that has `served` as its certificate and sends `response`.
    async fn fetch(
        served: &Certificates,
        trusted: &Certificates,
        response: String,
    ) -> Result<Bytes, BoxError> {
        let key = PrivatePkcs8KeyDer::from(served.key_der.clone());
        let config = ServerConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(vec![served.cert_der.clone().into()], key.into())?;
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let url = format!("https://{}/cert.pem?a=1", listener.local_addr()?).parse()?;
        tokio::spawn(async move {
            let (socket, _) = listener.accept().await?;
            let mut stream = TlsAcceptor::from(Arc::new(config)).accept(socket).await?;
            let mut request = Vec::new();
            while !request.ends_with(b"\r\n\r\n") {
                request.push(stream.read_u8().await?);
            }
            let request = String::from_utf8_lossy(&request);
            assert!(request.starts_with("GET /cert.pem?a=1 HTTP/1.1\r\n"));
            assert!(request.contains("\r\nhost: 127.0.0.1:"));
            stream.write_all(response.as_bytes()).await?;
            stream.shutdown().await
        });
        let roots = Roots::from_pem(trusted.ca_pem.as_bytes())?;
        Https { roots }.get(&url).await
    }

    fn response(status: u16, body: &str) -> String {
        let length = body.len();
        format!("HTTP/1.1 {status} X\r\nlocation: /b\r\ncontent-length: {length}\r\n\r\n{body}")
    }

    #[tokio::test]
    async fn only_a_small_200_from_a_trusted_server_is_taken() {
        let own = Certificates::generate();
        assert_eq!(
            fetch(&own, &own, response(200, "pem")).await.unwrap(),
            "pem"
        );

        let error = fetch(&own, &own, response(302, "")).await.unwrap_err();
        assert!(error.to_string().contains("302"), "{error}");

        let large = response(200, &"x".repeat(MAX_RESPONSE_BYTES + 1));
        let error = fetch(&own, &own, large).await.unwrap_err();
        assert!(error.to_string().contains("length limit"), "{error}");

        let other = Certificates::generate();
        let error = fetch(&other, &own, response(200, "pem")).await.unwrap_err();
        assert!(
            error.to_string().contains("invalid peer certificate"),
            "{error}"
        );
    }

    #[tokio::test]
    async fn a_plain_url_is_refused() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/cert.pem", listener.local_addr().unwrap());
        let fetcher = Https::default();
        let error = fetcher.get(&url.parse().unwrap()).await.unwrap_err();
        assert_eq!(error.to_string(), "the URL is not `https`");
    }
}
