//! A request's fingerprint, in both versions of the format.
//!
//! Version 1 covers the method, the URI, `Authorization` and the body. Version 2 is a digest of
//! that and of the other headers and cookies that count. A request with none of those keeps its
//! version 1 fingerprint.

use http::header::CONTENT_RANGE;
use http::{HeaderMap, request};
use sha2::{Digest, Sha256};

use super::admission::{Admitted, full_uri};
use super::caller::{credential_cookies, is_credential_header};
use super::fingerprint::encoding::{put_field, put_length};
use super::fingerprint::{Content, Subject, fingerprint};
use crate::body::{Received, is_slow_to_process, off_runtime};
use crate::guard::options::Settings;
use crate::store::Fingerprint;

const DOMAIN: &[u8] = b"fingerprint/2";

pub(crate) struct Fingerprints {
    pub(crate) current: Fingerprint,
    /// What the first release would have stored, if that differs.
    pub(crate) first_release: Option<Fingerprint>,
}

pub(crate) async fn fingerprints(
    head: &request::Parts,
    received: &Received,
    admitted: &Admitted,
    settings: &Settings,
) -> Fingerprints {
    let counted = admitted
        .policy
        .fingerprint_first_bytes
        .filter(|_| !received.is_whole);
    let version_1 = if is_slow_to_process(received.body.data.len()) {
        let head = Box::new(head.clone());
        let data = received.body.data.clone();
        let admitted = Box::new(admitted.clone());
        Box::pin(off_runtime(move || {
            version_1(&head, &data, counted, &admitted)
        }))
        .await
    } else {
        version_1(head, &received.body.data, counted, admitted)
    };
    match version_2(version_1, &head.headers, admitted, settings) {
        Some(current) => Fingerprints {
            current,
            first_release: Some(version_1),
        },
        None => Fingerprints {
            current: version_1,
            first_release: None,
        },
    }
}

/// With `counted`, only that many bytes of `data` count, whatever the chunks were.
fn version_1(
    head: &request::Parts,
    data: &[u8],
    counted: Option<usize>,
    admitted: &Admitted,
) -> Fingerprint {
    let subject = Subject {
        method: &head.method,
        uri: full_uri(head),
        headers: &head.headers,
        content: match counted {
            Some(counted) => Content::Start(&data[..counted]),
            None => Content::Whole(data),
        },
        credentials: admitted.binds_credentials,
    };
    fingerprint(&subject, &admitted.policy.selection)
}

fn version_2(
    version_1: Fingerprint,
    all: &HeaderMap,
    admitted: &Admitted,
    settings: &Settings,
) -> Option<Fingerprint> {
    let mut headers = Vec::new();
    for (name, value) in all {
        let counts = name == CONTENT_RANGE
            || admitted.policy.fingerprint_headers.contains(name)
            || (admitted.binds_credentials && is_credential_header(name, settings));
        if counts {
            headers.push((name.as_str().as_bytes(), value.as_bytes()));
        }
    }
    let mut cookies = Vec::new();
    if admitted.binds_credentials {
        cookies.extend(credential_cookies(all, settings));
    }
    if headers.is_empty() && cookies.is_empty() {
        return None;
    }
    // The lines of one header keep their order, since it can carry meaning.
    headers.sort_by_key(|(name, _)| *name);
    cookies.sort_unstable();

    let mut input = Vec::new();
    put_field(&mut input, DOMAIN);
    put_field(&mut input, version_1.as_bytes());
    for list in [headers, cookies] {
        put_length(&mut input, list.len());
        for (name, value) in list {
            put_field(&mut input, name);
            put_field(&mut input, value);
        }
    }
    Some(<[u8; 32]>::from(Sha256::digest(input)).into())
}
