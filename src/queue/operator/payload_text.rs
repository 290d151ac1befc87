//! Finds text in a payload, as it was sent or as a handler would read it.

use std::borrow::Cow;

use memchr::{memchr, memmem};

use crate::queue::payload::unescape_form;

/// A sender may put JSON in a form's field, or in a string of other JSON.
const MAX_NESTING: usize = 3;

pub(super) fn contains(payload: &[u8], text: &str) -> bool {
    let has_text = |bytes: &[u8]| memmem::find(bytes, text.as_bytes()).is_some();
    if has_text(payload) {
        return true;
    }
    let mut decoded = Cow::Borrowed(payload);
    if is_form(payload) {
        decoded = unescape_form(payload);
        if has_text(&decoded) {
            return true;
        }
    }
    for _ in 0..MAX_NESTING {
        if memchr(b'\\', &decoded).is_none() {
            break;
        }
        decoded = unescape_json(&decoded).into();
        if has_text(&decoded) {
            return true;
        }
    }
    false
}

/// This goes by the payload's shape, since its content type need not be stored. In any other
/// payload, a `+` is not a space.
fn is_form(payload: &[u8]) -> bool {
    let Some(end) = memchr(b'=', payload) else {
        return false;
    };
    let is_foreign = |byte: &u8| byte.is_ascii_whitespace() || b"\"{<".contains(byte);
    !payload[..end].iter().any(is_foreign)
}

/// Replaces each escape with its character. All else stays, so a search can still have quotes
/// around its text, and a payload that is not quite JSON is still searched.
fn unescape_json(mut json: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(json.len());
    while let Some(backslash) = memchr(b'\\', json) {
        text.extend_from_slice(&json[..backslash]);
        let escape = &json[backslash..];
        let (character, length) = read_escape(escape).unwrap_or(('\\', 1));
        text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        json = &escape[length..];
    }
    text.extend_from_slice(json);
    text
}

/// The character of the escape at the start of `bytes`, and the escape's length.
fn read_escape(bytes: &[u8]) -> Option<(char, usize)> {
    let character = match bytes.get(1)? {
        b'u' => return read_unicode_escape(bytes),
        b'b' => '\u{8}',
        b'f' => '\u{c}',
        b'n' => '\n',
        b'r' => '\r',
        b't' => '\t',
        &itself @ (b'"' | b'\\' | b'/') => itself.into(),
        _ => return None,
    };
    Some((character, 2))
}

/// A character beyond U+FFFF is written as two of these.
fn read_unicode_escape(bytes: &[u8]) -> Option<(char, usize)> {
    const LENGTH: usize = r"\u0000".len();
    let units = bytes.chunks(LENGTH).map_while(|escape| {
        let digits = escape.strip_prefix(br"\u")?;
        hex::FromHex::from_hex(digits).ok().map(u16::from_be_bytes)
    });
    let character = char::decode_utf16(units).next()?.ok()?;
    Some((character, character.len_utf16() * LENGTH))
}

#[cfg(test)]
mod tests {
    use super::contains;

    #[test]
    fn text_is_found_however_it_is_escaped() {
        for (payload, text) in [
            (r#"{"name":"Zo\u00eb"}"#, "\"Zoë\""),
            (r#"{"name":"Zo\u00EB"}"#, r"Zo\u00EB"),
            (r#"["\ud83d\ude00 a\/b\n"]"#, "😀 a/b\n"),
            (r#"{"Message":"{\"name\":\"Zo\\u00eb\"}"}"#, "\"Zoë\""),
            ("From=%2B15551230000&Body=see+you", "+15551230000"),
            ("From=%2B15551230000&Body=see+you", "see you"),
            ("user[mail]=zoe%40mail.example", "zoe@mail.example"),
            ("payload=%7B%22name%22%3A%22Zo%5Cu00eb%22%7D", "Zoë"),
            (r#"{"cut":"\ud83d\x Zo\u00eb \u00"#, "Zoë"),
        ] {
            assert!(contains(payload.as_bytes(), text), "{text} in {payload}");
        }
    }

    #[test]
    fn only_a_form_is_read_as_one() {
        assert!(!contains(br#"{"sum":"x=a+b"}"#, "a b"));
        assert!(!contains(b"a note: x=a+b", "a b"));
        assert!(!contains(br#"{"id":"cus_42\u0031"}"#, "\"cus_42\""));
    }
}
