//! Why an operator's request failed.

use std::borrow::Cow;
use std::error::Error;

use axum::body::Body;
use axum::response::{IntoResponse, Response};
use http::StatusCode;

use crate::store::{StoreError, StoreErrorKind};
use crate::{ConfigError, problem};

pub(super) enum Failure {
    Denied,
    ReadOnly,
    CrossSite,
    BadQuery(String),
    NoQueue,
    NoMessage,
    NoGuard,
    /// With what was looked up.
    NoKey(String),
    Erased,
    NotDead,
    /// With why nothing was changed.
    WrongState(&'static str),
    /// With what the store lacks.
    Unsupported(String),
    Store,
}

impl Failure {
    pub(super) fn parameter(name: &str, problem: &str) -> Self {
        Self::BadQuery(format!("`{name}` {problem}."))
    }

    pub(super) fn malformed(name: &str, rule: &str, value: &str) -> Self {
        Self::parameter(name, &format!("must be {rule}, not {value:?}"))
    }

    pub(super) fn invalid(mistake: &ConfigError) -> Self {
        Self::BadQuery(format!("The request has an {mistake}."))
    }

    /// The status, the problem's name and its title.
    pub(super) fn kind(&self) -> (StatusCode, &'static str, &'static str) {
        match self {
            Self::Denied | Self::ReadOnly => (StatusCode::FORBIDDEN, "forbidden", "Forbidden"),
            Self::CrossSite => (
                StatusCode::FORBIDDEN,
                "cross-site-request",
                "Cross-site request",
            ),
            Self::BadQuery(_) => (StatusCode::BAD_REQUEST, "invalid-query", "Invalid query"),
            Self::NoQueue => (StatusCode::NOT_FOUND, "unknown-queue", "Unknown queue"),
            Self::NoMessage => (StatusCode::NOT_FOUND, "unknown-message", "Unknown message"),
            Self::NoGuard => (StatusCode::NOT_FOUND, "no-keys", "No keys"),
            Self::NoKey(_) => (StatusCode::NOT_FOUND, "unknown-key", "Unknown key"),
            Self::Erased => (StatusCode::GONE, "payload-erased", "Payload erased"),
            Self::WrongState(_) => (StatusCode::CONFLICT, "wrong-state", "Not possible now"),
            Self::Unsupported(_) => (StatusCode::NOT_IMPLEMENTED, "unsupported", "Not supported"),
            Self::NotDead => (
                StatusCode::CONFLICT,
                "not-a-dead-letter",
                "Not a dead letter",
            ),
            Self::Store => (
                StatusCode::SERVICE_UNAVAILABLE,
                "store-unavailable",
                "Store unavailable",
            ),
        }
    }

    pub(super) fn detail(&self) -> Cow<'_, str> {
        Cow::Borrowed(match self {
            Self::Denied => "You may not see these queues.",
            Self::ReadOnly => "You may see these queues but not change them.",
            Self::CrossSite => {
                "Changes must come from this site's own page, or from a script that posts no form."
            }
            Self::BadQuery(detail) | Self::NoKey(detail) | Self::Unsupported(detail) => detail,
            Self::WrongState(why) => return format!("Nothing was changed, because {why}.").into(),
            Self::NoGuard => "No layer's keys were added with `Admin::keys`.",
            Self::Erased => "This message's payload has been erased.",
            Self::NoQueue => "No queue has that name.",
            Self::NoMessage => {
                "This queue has no message with that id. It may have been discarded \
                 or have expired."
            }
            Self::NotDead => "Nothing was changed, because the message is not a dead letter now.",
            Self::Store => {
                "The store failed, and the server's log says why. A change may have been \
                 made in part."
            }
        })
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        if error.kind() == StoreErrorKind::Unsupported {
            return Self::Unsupported(format!("This cannot be done, because {error}."));
        }
        let mistake = error
            .source()
            .and_then(|source| source.downcast_ref::<ConfigError>());
        if let Some(mistake) = mistake
            && ["filter", "limit", "preview", "rerun", "state"].contains(&mistake.field())
        {
            return Self::invalid(mistake);
        }
        tracing::error!(%error, "an operator's request failed");
        Self::Store
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let (status, name, title) = self.kind();
        problem::response(status, name, title, &self.detail()).map(Body::from)
    }
}
