//! The connections that this crate opens: to a sender's certificate, a receiver or a broker.
//!
//! The inbox and the outbox import it. It imports neither.

#[cfg(any(feature = "certificates", feature = "http-publisher"))]
pub(crate) mod http_client;
pub(crate) mod tls;
