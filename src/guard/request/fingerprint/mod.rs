//! Tells a retry from another request.
//!
//! The digest's input is a stored format, which `contributing/formats.md` describes byte for byte.
//! Whatever two parsers might read differently is hashed as it came: that can cost a retry a 422,
//! but never gives it another's response.

pub(super) mod encoding;
mod form;
mod json;
mod media_type;
mod multipart;
mod spellings;
#[cfg(test)]
mod tests;

use http::header::{AUTHORIZATION, CONTENT_TYPE, GetAll};
use http::{HeaderMap, HeaderValue, Method, Uri};
use sha2::{Digest, Sha256};

use self::encoding::{put_field, put_length, put_values};
use self::media_type::{MediaType, Syntax};
use crate::guard::options::selection::Selection;
use crate::store::Fingerprint;

const DOMAIN: &[u8] = b"fingerprint/1";

/// The parsers keep 32-bit offsets into an output that can be twice as long as their input.
const MAX_PARSED: usize = 1 << 30;

/// Enough for the head of most requests, so that the buffer is allocated once.
const HEAD_ROOM: usize = 512;

/// The byte that says how a body was read.
mod tag {
    pub(super) const START: u8 = b'S';
    pub(super) const EMPTY: u8 = b'E';
    pub(super) const UNCLEAR: u8 = b'U';
    pub(super) const RAW: u8 = b'R';
    pub(super) const JSON: u8 = b'J';
    pub(super) const JSON_FIELDS: u8 = b'P';
    pub(super) const FORM: u8 = b'F';
    pub(super) const MULTIPART: u8 = b'M';
}

/// As much of a body as was read.
#[derive(Clone, Copy)]
pub(crate) enum Content<'a> {
    Whole(&'a [u8]),
    /// The first bytes of a body that is, or may be, longer.
    Start(&'a [u8]),
}

/// What is fingerprinted.
pub(crate) struct Subject<'a> {
    pub(crate) method: &'a Method,
    pub(crate) uri: &'a Uri,
    pub(crate) headers: &'a HeaderMap,
    pub(crate) content: Content<'a>,
    /// Whether the `Authorization` header counts.
    pub(crate) credentials: bool,
}

pub(crate) fn fingerprint(subject: &Subject<'_>, selection: &Selection) -> Fingerprint {
    let (Content::Whole(body) | Content::Start(body)) = subject.content;
    let mut out = Vec::with_capacity(HEAD_ROOM + body.len().min(HEAD_ROOM));
    put_field(&mut out, DOMAIN);
    put_field(&mut out, subject.method.as_str().as_bytes());
    put_field(&mut out, subject.uri.path().as_bytes());
    form::put_query(
        &mut out,
        subject.uri.query().unwrap_or_default().as_bytes(),
        selection.parameters(),
    );
    if subject.credentials {
        put_values(&mut out, &subject.headers.get_all(AUTHORIZATION));
    } else {
        put_length(&mut out, 0);
    }
    let digest = match subject.content {
        Content::Start(_) => finish_raw(out, tag::START, body),
        Content::Whole([]) => finish_raw(out, tag::EMPTY, body),
        Content::Whole(_) => {
            finish_whole(out, &subject.headers.get_all(CONTENT_TYPE), body, selection)
        }
    };
    digest.into()
}

/// Whether `body` is labelled as a form, as curl labels any body, but opens as JSON or XML does.
/// Its handler may then tell apart what a form does not, such as `+` and a space.
pub(crate) fn is_mislabelled_as_form(headers: &HeaderMap, body: &[u8]) -> bool {
    let media_type = MediaType::of(&headers.get_all(CONTENT_TYPE));
    if !media_type.is_some_and(|media_type| matches!(media_type.syntax, Syntax::Form)) {
        return false;
    }
    let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    matches!(
        text.trim_ascii_start().first(),
        Some(b'{' | b'[' | b'"' | b'<')
    )
}

fn finish_whole(
    mut out: Vec<u8>,
    types: &GetAll<'_, HeaderValue>,
    body: &[u8],
    selection: &Selection,
) -> [u8; 32] {
    let Some(media_type) = MediaType::of(types) else {
        out.push(tag::UNCLEAR);
        put_values(&mut out, types);
        return finish(&out, body);
    };
    let head = out.len();
    let start = |out: &mut Vec<u8>, tag| {
        out.truncate(head);
        out.push(tag);
        put_length(out, media_type.charset.len());
        out.extend(media_type.charset.iter().map(u8::to_ascii_lowercase));
    };
    let mut boundary: &[u8] = b"";
    match media_type.syntax {
        Syntax::Json if body.len() <= MAX_PARSED && media_type.reads_as_utf8(body) => {
            start(&mut out, tag::JSON);
            if let Some(extent) = json::put(&mut out, body, selection.fields()) {
                if extent == json::Extent::Fields {
                    out[head] = tag::JSON_FIELDS;
                }
                return finish(&out, b"");
            }
        }
        Syntax::Form if body.len() <= MAX_PARSED => {
            start(&mut out, tag::FORM);
            form::put_pairs(&mut out, body);
            return finish(&out, b"");
        }
        Syntax::Multipart(declared) => {
            start(&mut out, tag::MULTIPART);
            if let Some(digest) = multipart::finish(&mut out, declared, body) {
                return digest;
            }
            boundary = declared;
        }
        _ => {}
    }
    start(&mut out, tag::RAW);
    put_field(&mut out, boundary);
    finish(&out, body)
}

fn finish_raw(mut out: Vec<u8>, tag: u8, body: &[u8]) -> [u8; 32] {
    out.push(tag);
    finish(&out, body)
}

fn finish(out: &[u8], rest: &[u8]) -> [u8; 32] {
    let mut hasher = Sha256::new();
    hasher.update(out);
    hasher.update(rest);
    hasher.finalize().into()
}
