//! What every request passes: the authoriser, the cross-site check, and the security headers.

use std::sync::{Arc, LazyLock};

use axum::extract::{OriginalUri, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use http::request::Parts;
use http::{HeaderName, HeaderValue, Uri, header};
use sha2::{Digest, Sha256};

use super::access::{Access, Permit};
use super::failure::Failure;
use super::page;
use super::shared::AdminState;

/// Allows the page's own style sheet and forms, and nothing else.
static POLICY: LazyLock<HeaderValue> = LazyLock::new(|| {
    let style = BASE64_STANDARD.encode(Sha256::digest(page::STYLE));
    let policy = format!(
        "default-src 'none'; style-src 'sha256-{style}'; form-action 'self'; \
         base-uri 'none'; frame-ancestors 'none'"
    );
    policy
        .try_into()
        .unwrap_or(HeaderValue::from_static("default-src 'none'"))
});

const SECURITY_HEADERS: [(HeaderName, &str); 4] = [
    (header::CACHE_CONTROL, "no-store"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::X_FRAME_OPTIONS, "DENY"),
    // With `no-referrer`, browsers would send `Origin: null` with the page's own forms.
    (header::REFERRER_POLICY, "same-origin"),
];

pub(super) async fn admit(
    State(admin): State<Arc<AdminState>>,
    request: Request,
    next: Next,
) -> Response {
    let (mut head, body) = request.into_parts();
    let mut shown = head.clone();
    if let Some(OriginalUri(uri)) = head.extensions.get() {
        shown.uri = uri.clone();
    }
    let permit = match (admin.authorise)(shown).await {
        Access::Challenge(response) => return response,
        Access::Denied => Err(Failure::Denied),
        Access::ReadOnly => Ok(Permit::Look),
        Access::Full => Ok(Permit::Change { operator: None }),
        Access::FullAs(name) => Ok(Permit::Change {
            operator: Some(name),
        }),
    };
    let mut response = match permit.and_then(|permit| check(permit, &head)) {
        Ok(permit) => {
            head.extensions.insert(permit);
            next.run(Request::from_parts(head, body)).await
        }
        Err(failure) => failure.into_response(),
    };
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_SECURITY_POLICY, POLICY.clone());
    headers.extend(SECURITY_HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn check(permit: Permit, request: &Parts) -> Result<Permit, Failure> {
    if request.method.is_safe() {
        Ok(permit)
    } else if !permit.may_change() && !is_key_lookup(&request.uri) {
        Err(Failure::ReadOnly)
    } else if may_be_cross_site(request) {
        Err(Failure::CrossSite)
    } else {
        Ok(permit)
    }
}

/// A lookup changes nothing. It is a POST only to keep the key out of the URL.
fn is_key_lookup(uri: &Uri) -> bool {
    uri.path().ends_with("/api/keys/lookup") || uri.query() == Some(page::KEY_LOOKUP_QUERY)
}

/// Goes by what browsers say of a request, which no page can forge.
fn may_be_cross_site(request: &Parts) -> bool {
    let headers = &request.headers;
    if let Some(site) = headers.get("sec-fetch-site") {
        return site != "same-origin";
    }
    // Browsers leave that header out over plain HTTP to anything but the local machine.
    if let Some(origin) = headers
        .get(header::ORIGIN)
        .or_else(|| headers.get(header::REFERER))
    {
        return !is_own_origin(origin, request);
    }
    // A request with none of these headers comes from a script, or from a form in a very old
    // browser. A form cannot send JSON or omit its content type.
    headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|value| !value.as_bytes().starts_with(b"application/json"))
}

fn is_own_origin(origin: &HeaderValue, request: &Parts) -> bool {
    let Ok(origin) = Uri::try_from(origin.as_bytes()) else {
        return false;
    };
    let Some(authority) = origin.authority() else {
        return false;
    };
    let host_header = request
        .headers
        .get(header::HOST)
        .and_then(|host| host.to_str().ok());
    let host = host_header.or_else(|| request.uri.authority().map(|authority| authority.as_str()));
    origin.scheme().is_some() && host.is_some_and(|host| authority == host)
}
