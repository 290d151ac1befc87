//! Reads the fields of a form or a query, as bytes, since form parsers replace what is not UTF-8.

use std::borrow::Cow;

use memchr::memmem;

use crate::queue::payload::{looks_like_json, unescape_form};

/// A field's name and value.
pub(in crate::inbox) type FormPair<'a> = (Cow<'a, [u8]>, Cow<'a, [u8]>);

/// The fields of a URL-encoded text, in order.
pub(in crate::inbox) fn url_encoded(text: &[u8]) -> impl Iterator<Item = FormPair<'_>> {
    let pairs = text.split(|&byte| byte == b'&');
    pairs.filter(|pair| !pair.is_empty()).map(|pair| {
        let (name, value) = split_once(pair, b"=").unwrap_or((pair, b""));
        (unescape_form(name), unescape_form(value))
    })
}

/// The fields of a URL-encoded or multipart body, in order.
///
/// The body says which it is, because `Content-Type` is rarely signed. JSON has no fields, or text
/// that a stranger wrote into one of its strings could pass for one.
pub(in crate::inbox) fn fields(body: &[u8]) -> Box<dyn Iterator<Item = FormPair<'_>> + '_> {
    if looks_like_json(body) {
        return Box::new(std::iter::empty());
    }
    match delimiter_of(body) {
        Some(delimiter) => Box::new(parts(body, delimiter).filter_map(named_part)),
        None => Box::new(url_encoded(body)),
    }
}

/// One field with nothing decoded or left out: a whole pair, or a part with its headers.
pub(super) struct SentField<'a> {
    /// Empty if it has none.
    pub(super) name: Cow<'a, [u8]>,
    pub(super) text: &'a [u8],
}

/// Cuts a body into fields, unless they would not hold all of it.
pub(super) fn as_sent(body: &[u8]) -> Option<Box<dyn Iterator<Item = SentField<'_>> + '_>> {
    if looks_like_json(body) {
        return None;
    }
    let Some(delimiter) = delimiter_of(body) else {
        return Some(Box::new(body.split(|&byte| byte == b'&').map(|text| {
            let (name, _) = split_once(text, b"=").unwrap_or((text, b""));
            let name = unescape_form(name);
            SentField { name, text }
        })));
    };
    let closing = [b"\r\n", delimiter, b"--"].concat();
    if !body.trim_ascii_end().ends_with(&closing) {
        return None;
    }
    Some(Box::new(parts(body, delimiter).map(|text| {
        let (name, _) = named_part(text).unwrap_or_default();
        SentField { name, text }
    })))
}

/// The value of the first of `pairs` with this name.
pub(in crate::inbox) fn value_of<'a>(
    mut pairs: impl Iterator<Item = FormPair<'a>>,
    wanted: &str,
) -> Option<Cow<'a, [u8]>> {
    let (_, value) = pairs.find(|(name, _)| **name == *wanted.as_bytes())?;
    Some(value)
}

/// The body's first line, if that is a multipart delimiter.
fn delimiter_of(body: &[u8]) -> Option<&[u8]> {
    // RFC 2046 allows a boundary 70 characters.
    const LONGEST_DELIMITER: usize = 72;

    if !body.starts_with(b"--") {
        return None;
    }
    let (first_line, _) = split_once(body, b"\r\n")?;
    (first_line.len() <= LONGEST_DELIMITER).then_some(first_line)
}

/// What lies between the delimiters of a body that starts with one.
fn parts<'a>(body: &'a [u8], delimiter: &[u8]) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    let separator = [b"\r\n", delimiter].concat();
    let mut rest = &body[delimiter.len()..];
    std::iter::from_fn(move || {
        let (part, after) = split_once(rest, &separator)?;
        rest = after;
        Some(part)
    })
}

fn named_part(part: &[u8]) -> Option<FormPair<'_>> {
    let (headers, content) = split_once(part, b"\r\n\r\n")?;
    // Splitting at `;` first keeps `filename=` from passing for `name=`.
    let mut parameters = headers.split(|byte| matches!(byte, b';' | b'\n'));
    let name = parameters.find_map(|parameter| parameter.trim_ascii().strip_prefix(b"name="))?;
    let name = match name {
        [b'"', quoted @ .., b'"'] => quoted,
        bare => bare,
    };
    Some((name.into(), content.into()))
}

fn split_once<'a>(text: &'a [u8], separator: &[u8]) -> Option<(&'a [u8], &'a [u8])> {
    let at = memmem::find(text, separator)?;
    Some((&text[..at], &text[at + separator.len()..]))
}
