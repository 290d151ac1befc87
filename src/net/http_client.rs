//! The HTTP client.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::ClientConfig;

/// The most that is read of an answer's head.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// Shorter than the minute after which many load balancers drop an idle connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);

/// Speaks HTTP/1.1 to `https` and `http` URLs. It follows no redirect and uses no proxy. Its caller
/// bounds the time of a request and the size of an answer's body. Clones share their connections.
pub(crate) type HttpClient = Client<HttpsConnector<HttpConnector>, Full<Bytes>>;

/// Makes a client, without opening a connection.
pub(crate) fn http_client(tls: ClientConfig, connect_timeout: Duration) -> HttpClient {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    // This is shared out among the host's addresses, so that a silent one does not use it all.
    tcp.set_connect_timeout(Some(connect_timeout));
    let connector = HttpsConnectorBuilder::new()
        .with_tls_config(tls)
        .https_or_http()
        .enable_http1()
        .wrap_connector(tcp);
    Client::builder(TokioExecutor::new())
        .pool_timer(TokioTimer::new())
        .pool_idle_timeout(IDLE_TIMEOUT)
        .http1_max_buf_size(MAX_HEAD_BYTES)
        .build(connector)
}
