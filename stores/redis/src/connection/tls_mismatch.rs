//! Tells a URL that is wrong about TLS from an outage.
//!
//! A plain Redis leaves a TLS handshake unanswered, and a TLS one hangs up on plain text. Both look
//! like a server that is down, so the store asks the port in the other way. It sends no credentials
//! and no data when it does.

use std::future;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use idempotency_guard::store::{StoreError, StoreErrorKind};
use redis::ConnectionAddr;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use super::tls;
use crate::error;

/// The longest that a handshake is awaited before the port is asked, and that its answer is
/// awaited.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

const PING_INTERVAL: Duration = Duration::from_millis(20);

/// Awaits `connect`, and replaces its outage with a `Config` error if the port at `address`
/// explains it.
pub(super) async fn detect<T>(
    address: &ConnectionAddr,
    call_timeout: Duration,
    connect: impl Future<Output = Result<T, StoreError>>,
) -> Result<T, StoreError> {
    let wait = LONGEST_WAIT.min(call_timeout / 4);
    let unanswered_handshake = async {
        if matches!(address, ConnectionAddr::TcpTls { .. }) {
            sleep(wait).await;
            if let Some(error) = mismatch(address).await {
                return error;
            }
        }
        future::pending().await
    };
    let error = tokio::select! {
        biased;
        outcome = connect => match outcome {
            Ok(connection) => return Ok(connection),
            Err(error) => error,
        },
        error = unanswered_handshake => return Err(error),
    };
    if !matches!(
        error.kind(),
        StoreErrorKind::Unavailable | StoreErrorKind::Timeout
    ) {
        return Err(error);
    }
    let found = timeout(wait, mismatch(address)).await.unwrap_or_default();
    Err(found.unwrap_or(error))
}

async fn mismatch(address: &ConnectionAddr) -> Option<StoreError> {
    let (is_wrong, problem) = match address {
        ConnectionAddr::Tcp(host, port) => (
            needs_tls(host, *port).await,
            "the server needs TLS; start the URL with `rediss`",
        ),
        ConnectionAddr::TcpTls { host, port, .. } => (
            speaks_plain_text(host, *port).await,
            "the URL asks for TLS, but the server speaks plain text on that port",
        ),
        _ => return None,
    };
    matches!(is_wrong, Ok(true)).then(|| error::misconfigured(problem))
}

/// A plain Redis that hung up only once would leave the handshake unanswered, and no call can
/// reconnect until this ends. So its answer to plain text settles the question too.
async fn needs_tls(host: &str, port: u16) -> io::Result<bool> {
    let plain_answer = async {
        while !matches!(speaks_plain_text(host, port).await, Ok(true)) {
            sleep(PING_INTERVAL).await;
        }
    };
    tokio::select! {
        answer = speaks_tls(host, port) => answer,
        () = plain_answer => Ok(false),
    }
}

async fn speaks_plain_text(host: &str, port: u16) -> io::Result<bool> {
    let mut socket = TcpStream::connect((host, port)).await?;
    socket.write_all(b"*1\r\n$4\r\nPING\r\n").await?;
    let first_byte = socket.read_u8().await?;
    Ok(matches!(first_byte, b'+' | b'-'))
}

/// Nobody is trusted here, so a handshake that gets as far as a certificate fails on it.
async fn speaks_tls(host: &str, port: u16) -> io::Result<bool> {
    let socket = TcpStream::connect((host, port)).await?;
    let config = ClientConfig::builder_with_provider(Arc::new(tls::ring()))
        .with_safe_default_protocol_versions()
        .map_err(io::Error::other)?
        .with_root_certificates(RootCertStore::empty())
        .with_no_client_auth();
    let Err(error) = tls::handshake(config, host, socket).await else {
        return Ok(true);
    };
    let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
    Ok(matches!(cause, Some(rustls::Error::InvalidCertificate(_))))
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;

    /// Ignores handshakes as a plain Redis does, and hangs up on the first two pings.
    async fn serve_unreliably(listener: TcpListener) -> io::Result<()> {
        let mut kept_open = Vec::new();
        let mut pings = 0;
        loop {
            let (mut socket, _) = listener.accept().await?;
            let is_ping = socket.read_u8().await? == b'*';
            if is_ping {
                pings += 1;
                if pings <= 2 {
                    continue;
                }
                socket.write_all(b"+PONG\r\n").await?;
            }
            kept_open.push(socket);
        }
    }

    #[tokio::test]
    async fn a_plain_server_is_recognised_without_waiting_for_its_handshake() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        tokio::spawn(serve_unreliably(listener));
        let address = ConnectionAddr::Tcp("127.0.0.1".into(), port);
        let found = timeout(Duration::from_secs(120), mismatch(&address)).await;
        assert!(matches!(found, Ok(None)));
    }
}
