//! Reading a payload's JSON or form, however its sender spelt the text.
//!
//! The inbox acknowledges JSON whose syntax is right, whatever its strings hold. A retry cannot mend
//! those, so they are mended here.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use percent_encoding::percent_decode;
use serde::de::{DeserializeOwned, Error as _, IgnoredAny};

/// The stored header with the request's charset, for a payload whose own type does not name it.
pub(crate) const CHARSET_HEADER: &str = "charset";

/// The length of `\uXXXX`.
const ESCAPE: usize = 6;

/// The `charset` parameter of a content type.
pub(crate) fn charset_of(content_type: &str) -> Option<&str> {
    content_type.split(';').skip(1).find_map(|parameter| {
        let (name, value) = parameter.split_once('=')?;
        let is_charset = name.trim().eq_ignore_ascii_case("charset");
        is_charset.then(|| value.trim().trim_matches('"'))
    })
}

/// The encoding of a charset that can be read.
pub(crate) fn encoding_of(charset: &str) -> Option<&'static Encoding> {
    Encoding::for_label_no_replacement(charset.as_bytes())
}

pub(super) fn parse_json<T: DeserializeOwned>(
    payload: &[u8],
    content_type: &str,
    charset: Option<&str>,
) -> Result<T, serde_json::Error> {
    let bytes = if is_form(payload, content_type) {
        let missing = || serde_json::Error::custom("the form has no `payload` field");
        payload_field(payload).ok_or_else(missing)?
    } else {
        Cow::Borrowed(payload)
    };
    let bytes = without_bom(&bytes);
    serde_json::from_slice(bytes).or_else(|error| {
        let text = replace_lone_surrogates(decode(bytes, charset));
        if text.as_bytes() == bytes {
            return Err(error);
        }
        serde_json::from_str(&text)
    })
}

pub(crate) fn without_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

pub(crate) fn looks_like_json(body: &[u8]) -> bool {
    let first_byte = without_bom(body).trim_ascii_start().first();
    matches!(first_byte, Some(b'{' | b'['))
}

/// Undoes a form's escapes: `+` for a space, and `%XX`.
pub(crate) fn unescape_form(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'+') {
        return percent_decode(text).into();
    }
    let spaced = |&byte: &u8| if byte == b'+' { b' ' } else { byte };
    let text: Vec<u8> = text.iter().map(spaced).collect();
    percent_decode(&text).collect()
}

/// The content type is not signed, and curl labels any body as a form, so a body that opens as JSON
/// is JSON.
fn is_form(payload: &[u8], content_type: &str) -> bool {
    let essence = content_type.split(';').next().unwrap_or_default().trim();
    essence.eq_ignore_ascii_case("application/x-www-form-urlencoded") && !looks_like_json(payload)
}

fn payload_field(form: &[u8]) -> Option<Cow<'_, [u8]>> {
    let value = form.split(|&byte| byte == b'&').find_map(|pair| {
        let (name, value) = pair.split_at(memchr::memchr(b'=', pair)?);
        let is_payload = percent_decode(name).eq(*b"payload");
        is_payload.then_some(&value[1..])
    })?;
    Some(unescape_form(value))
}

/// Charsets are often declared wrongly. So one counts only for what is not JSON in UTF-8, and only
/// if it gives JSON.
fn decode<'a>(bytes: &'a [u8], charset: Option<&str>) -> Cow<'a, str> {
    let is_json = |text: &str| serde_json::from_str::<IgnoredAny>(text).is_ok();
    if let Ok(text) = str::from_utf8(bytes)
        && is_json(text)
    {
        return text.into();
    }
    let (declared, ..) = charset.and_then(encoding_of).unwrap_or(UTF_8).decode(bytes);
    if is_json(&declared) {
        declared
    } else {
        String::from_utf8_lossy(bytes)
    }
}

/// JavaScript and Java write half of a surrogate pair when they cut a text inside an emoji.
fn replace_lone_surrogates(mut text: Cow<'_, str>) -> Cow<'_, str> {
    let mut at = 0;
    while let Some(offset) = next_backslash(text.as_bytes(), at) {
        at += offset;
        let unit = escaped_unit(&text, at);
        let next = escaped_unit(&text, at + ESCAPE);
        at += match (unit, next) {
            (Some(0xd800..=0xdbff), Some(0xdc00..=0xdfff)) => 2 * ESCAPE,
            (Some(0xd800..=0xdfff), _) => {
                text.to_mut().replace_range(at..at + ESCAPE, r"\ufffd");
                ESCAPE
            }
            // What is escaped may be another backslash.
            _ => 2,
        };
    }
    text
}

fn next_backslash(text: &[u8], from: usize) -> Option<usize> {
    memchr::memchr(b'\\', text.get(from..)?)
}

fn escaped_unit(text: &str, at: usize) -> Option<u16> {
    let digits = text.get(at..at + ESCAPE)?.strip_prefix(r"\u")?;
    u16::from_str_radix(digits, 16).ok()
}
