//! A request's fingerprint, in each version of the format.
//!
//! Version 1 covers the method, the URI, `Authorization` and the body. Version 2 is a digest of
//! that and of the other headers and cookies that count. A request with none of those keeps its
//! version 1 fingerprint. Version 3 adds the bytes of a body that is mislabelled as a form, and
//! only a request with such a body has one.

use http::header::CONTENT_RANGE;
use http::{HeaderMap, request};
use sha2::{Digest, Sha256};

use super::admission::{Admitted, full_uri};
use super::caller::{credential_cookies, is_credential_header};
use super::fingerprint::encoding::{put_field, put_length};
use super::fingerprint::{Content, Subject, fingerprint, is_mislabelled_as_form};
use crate::body::{Received, is_slow_to_process, off_runtime};
use crate::guard::claim::EarlierFingerprints;
use crate::guard::options::Settings;
use crate::store::Fingerprint;

const DOMAIN_2: &[u8] = b"fingerprint/2";
const DOMAIN_3: &[u8] = b"fingerprint/3";

pub(crate) struct Fingerprints {
    pub(crate) current: Fingerprint,
    /// Boxed, since few requests have any.
    pub(crate) earlier: Option<Box<EarlierFingerprints>>,
}

/// The digests whose cost grows with the body.
struct BodyDigests {
    version_1: Fingerprint,
    /// Of a body that is mislabelled as a form.
    mislabelled: Option<[u8; 32]>,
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
    let digests = if is_slow_to_process(received.body.data.len()) {
        let head = Box::new(head.clone());
        let data = received.body.data.clone();
        let admitted = Box::new(admitted.clone());
        Box::pin(off_runtime(move || {
            digest_body(&head, &data, counted, &admitted)
        }))
        .await
    } else {
        digest_body(head, &received.body.data, counted, admitted)
    };
    let first_release = digests.version_1;
    let version_2 = version_2(first_release, &head.headers, admitted, settings);
    let second_release = version_2.unwrap_or(first_release);
    let current = match digests.mislabelled {
        Some(body) => version_3(second_release, body),
        None => second_release,
    };
    let earlier = (current != first_release).then(|| {
        Box::new(EarlierFingerprints {
            first_release,
            second_release,
        })
    });
    Fingerprints { current, earlier }
}

/// With `counted`, only that many bytes of `data` count, whatever the chunks were.
fn digest_body(
    head: &request::Parts,
    data: &[u8],
    counted: Option<usize>,
    admitted: &Admitted,
) -> BodyDigests {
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
    let is_mislabelled = counted.is_none() && is_mislabelled_as_form(&head.headers, data);
    BodyDigests {
        version_1: fingerprint(&subject, &admitted.policy.selection),
        mislabelled: is_mislabelled.then(|| Sha256::digest(data).into()),
    }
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
    put_field(&mut input, DOMAIN_2);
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

fn version_3(earlier: Fingerprint, body_digest: [u8; 32]) -> Fingerprint {
    let mut input = Vec::new();
    put_field(&mut input, DOMAIN_3);
    put_field(&mut input, earlier.as_bytes());
    put_field(&mut input, &body_digest);
    <[u8; 32]>::from(Sha256::digest(input)).into()
}
