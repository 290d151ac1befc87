//! Which response headers are stored.

use http::header::{CONNECTION, CONTENT_TYPE};
use http::{HeaderMap, HeaderName, HeaderValue};

use crate::ConfigError;
use crate::guard::grpc::is_connect_stream;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct HeaderFilter {
    pub(crate) denied: Vec<HeaderName>,
    pub(crate) allowed: Option<Vec<HeaderName>>,
}

impl HeaderFilter {
    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        match &self.allowed {
            Some(_) if !self.denied.is_empty() => Err(ConfigError::new(
                "allow_headers",
                "replaces `deny_headers`, so set only one of them",
            )),
            Some(allowed) => ConfigError::check_nonzero("allow_headers", allowed.len()),
            None => Ok(()),
        }
    }

    /// The headers to store, with the values of each name in their order.
    pub(crate) fn headers<'a>(
        &'a self,
        all: &'a HeaderMap,
    ) -> impl Iterator<Item = (&'a HeaderName, &'a HeaderValue)> {
        let connection = all.get_all(CONNECTION);
        all.iter()
            .filter(move |(name, value)| match (name.as_str(), &self.allowed) {
                // The body is unreadable without the first, and a replay is framed afresh.
                ("content-encoding", _) => true,
                ("content-length" | "transfer-encoding", _) => false,
                (_, Some(allowed)) => allowed.contains(name) || is_part_of_rpc(name, value),
                (_, None) => {
                    !self.denies(name) && !connection.iter().any(|listed| lists(listed, name))
                }
            })
    }

    /// The trailers to store. An allow list does not remove them, since some carry the outcome, as
    /// in gRPC.
    pub(crate) fn trailers<'a>(
        &'a self,
        all: Option<&'a HeaderMap>,
    ) -> impl Iterator<Item = (&'a HeaderName, &'a HeaderValue)> {
        all.into_iter()
            .flatten()
            .filter(|(name, _)| !self.denies(name))
    }

    fn denies(&self, name: &HeaderName) -> bool {
        let built_in = matches!(
            name.as_str(),
            "alt-svc"
                | "connection"
                | "date"
                | "keep-alive"
                | "proxy-authenticate"
                | "proxy-authorization"
                | "proxy-connection"
                | "server"
                | "set-cookie"
                | "te"
                | "trailer"
                | "transfer-encoding"
                | "upgrade"
                | "www-authenticate"
        );
        built_in || self.denied.contains(name)
    }
}

/// Whether a `Connection` value marks `name` as meant for this connection only.
fn lists(connection: &HeaderValue, name: &HeaderName) -> bool {
    connection
        .as_bytes()
        .split(|byte| *byte == b',')
        .any(|item| item.trim_ascii().eq_ignore_ascii_case(name.as_ref()))
}

/// Without these, a gRPC or Connect client can read neither the status nor the messages.
fn is_part_of_rpc(name: &HeaderName, value: &HeaderValue) -> bool {
    if name == CONTENT_TYPE {
        return value.as_bytes().starts_with(b"application/grpc") || is_connect_stream(value);
    }
    name.as_str().starts_with("grpc-") || name == "connect-content-encoding"
}
