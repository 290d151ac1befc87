//! libpq's TLS, on rustls.
//!
//! It imports only `libpq`.

mod files;
mod options;
mod trust;
mod verifier;

pub(crate) use self::options::Tls;
