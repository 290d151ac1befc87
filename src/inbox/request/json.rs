//! Finds a few members of a JSON text without building a tree.
//!
//! A tree would refuse what the rest of a payload may hold: deep nesting, huge numbers, lone
//! surrogates and bad UTF-8. So `serde_json` only checks the syntax, and the walk below relies on
//! that check.

use std::borrow::Cow;
use std::fmt;

use bytes::Bytes;
use serde::de::IgnoredAny;

use crate::queue::payload::without_bom;

/// The steps from the root of a document to one value.
#[derive(Clone, Debug)]
pub(in crate::inbox) struct Path(pub(super) Vec<String>);

impl Path {
    /// Reads a JSON Pointer if `text` starts with a slash, and otherwise names joined by dots.
    pub(in crate::inbox) fn new(text: &str) -> Self {
        Self(match text.strip_prefix('/') {
            Some(pointer) => pointer
                .split('/')
                .map(|step| step.replace("~1", "/").replace("~0", "~"))
                .collect(),
            None => text.split('.').map(str::to_owned).collect(),
        })
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join("."))
    }
}

/// A well-formed JSON text.
pub(in crate::inbox) struct Document(Bytes);

impl Document {
    pub(in crate::inbox) fn new(body: &Bytes) -> Option<Self> {
        let text = without_bom(body);
        serde_json::from_slice::<IgnoredAny>(text).ok()?;
        Some(Self(body.slice_ref(text.trim_ascii())))
    }

    /// The whole text, without a byte-order mark or white space around it.
    pub(in crate::inbox) fn text(&self) -> &[u8] {
        &self.0
    }

    /// The source text of the value at `path`. Of members with one name the last counts, as in most
    /// parsers.
    pub(in crate::inbox) fn find(&self, path: &Path) -> Option<&[u8]> {
        Cursor(&self.0).find(&path.0)
    }
}

/// One member of an object, as source text.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::inbox) struct Member<'a> {
    /// With its quotes.
    pub(in crate::inbox) name: &'a [u8],
    pub(in crate::inbox) value: &'a [u8],
}

impl Member<'_> {
    pub(in crate::inbox) fn is(&self, name: &str) -> bool {
        unquote(self.name).is_some_and(|own| own == name)
    }
}

/// The members of `value`, if it is an object. `value` must be part of a [`Document`].
pub(in crate::inbox) fn members(value: &[u8]) -> Option<impl Iterator<Item = Member<'_>>> {
    let mut cursor = Cursor(value.strip_prefix(b"{")?);
    Some(std::iter::from_fn(move || {
        let name = cursor.next_value()?;
        let value = cursor.next_value()?;
        Some(Member { name, value })
    }))
}

/// The elements of `value`, if it is an array. `value` must be part of a [`Document`].
pub(in crate::inbox) fn elements(value: &[u8]) -> Option<impl Iterator<Item = &[u8]>> {
    let mut cursor = Cursor(value.strip_prefix(b"[")?);
    Some(std::iter::from_fn(move || cursor.next_value()))
}

/// The last member of `object` with this name. `object` must be part of a [`Document`].
pub(in crate::inbox) fn member<'a>(object: &'a [u8], name: &str) -> Option<&'a [u8]> {
    let found = members(object)?.filter(|member| member.is(name)).last()?;
    Some(found.value)
}

/// A copy of `object` in which every member with this name has `value`.
pub(in crate::inbox) fn replace_member(object: &[u8], name: &str, value: &[u8]) -> Vec<u8> {
    let Some(members) = members(object) else {
        return object.to_vec();
    };
    self::object(members.map(|member| {
        if member.is(name) {
            Member { value, ..member }
        } else {
            member
        }
    }))
}

/// Writes an object with these members.
pub(in crate::inbox) fn object<'a>(members: impl IntoIterator<Item = Member<'a>>) -> Vec<u8> {
    let mut text = vec![b'{'];
    for member in members {
        if text.len() > 1 {
            text.push(b',');
        }
        text.extend_from_slice(member.name);
        text.push(b':');
        text.extend_from_slice(member.value);
    }
    text.push(b'}');
    text
}

/// The contents of a quoted string, unless they are not Unicode.
pub(in crate::inbox) fn unquote(quoted: &[u8]) -> Option<Cow<'_, str>> {
    match quoted {
        [b'"', plain @ .., b'"'] if !plain.contains(&b'\\') => {
            str::from_utf8(plain).ok().map(Cow::Borrowed)
        }
        _ => serde_json::from_slice(quoted).ok().map(Cow::Owned),
    }
}

/// The unread part of a well-formed text.
struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    /// Passes over one value, and returns what it holds at `steps`. It recurses no deeper than
    /// `steps` is long.
    fn find(&mut self, steps: &[String]) -> Option<&'a [u8]> {
        let Some((step, deeper)) = steps.split_first() else {
            return Some(self.value());
        };
        let Some(&open @ (b'{' | b'[')) = self.0.first() else {
            self.value();
            return None;
        };
        self.take(1);
        let mut found = None;
        let mut position = 0_usize;
        while !matches!(self.next_token(), None | Some(b'}' | b']')) {
            let wanted = if open == b'{' {
                self.name_is(step)
            } else {
                step.parse() == Ok(position)
            };
            if wanted {
                found = self.find(deeper);
            } else {
                self.value();
            }
            position += 1;
        }
        self.take(1);
        found
    }

    /// Passes over the next name or value of a container, unless the container ends here.
    fn next_value(&mut self) -> Option<&'a [u8]> {
        match self.next_token()? {
            b'}' | b']' => None,
            _ => Some(self.value()),
        }
    }

    /// Passes over a member's name and its colon.
    fn name_is(&mut self, wanted: &str) -> bool {
        let name = self.value();
        self.next_token();
        // An escape is longer than what it stands for, so most names are told apart by length
        // alone.
        name.len() >= wanted.len() + 2 && unquote(name).is_some_and(|name| name == wanted)
    }

    /// Passes over white space and separators.
    fn next_token(&mut self) -> Option<u8> {
        self.take(
            self.0
                .iter()
                .take_while(|byte| byte.is_ascii_whitespace() || matches!(byte, b',' | b':'))
                .count(),
        );
        self.0.first().copied()
    }

    fn value(&mut self) -> &'a [u8] {
        let ends_scalar =
            |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, b',' | b'}' | b']');
        self.take(match self.0.first() {
            Some(b'"') => string_end(self.0, 0),
            Some(b'{' | b'[') => container_end(self.0),
            _ => self.0.iter().position(ends_scalar).unwrap_or(self.0.len()),
        })
    }

    fn take(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(count.min(self.0.len()));
        self.0 = rest;
        taken
    }
}

/// The index after the string that opens at `start`.
fn string_end(text: &[u8], start: usize) -> usize {
    let mut at = start + 1;
    while let Some(offset) = text
        .get(at..)
        .and_then(|rest| memchr::memchr2(b'"', b'\\', rest))
    {
        if text[at + offset] == b'"' {
            return at + offset + 1;
        }
        at += offset + 2;
    }
    text.len()
}

/// The index after the object or array with which `text` opens.
fn container_end(text: &[u8]) -> usize {
    let mut at = 1;
    let mut depth = 1_usize;
    while let Some(byte) = text.get(at).filter(|_| depth > 0) {
        match byte {
            b'"' => at = string_end(text, at) - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::Value;

    use super::{Document, Path, elements, members, object};

    fn find(text: &str, path: &str) -> Option<String> {
        let document = Document::new(&text.to_owned().into()).expect("well-formed JSON");
        document
            .find(&Path::new(path))
            .map(|found| String::from_utf8_lossy(found).into_owned())
    }

    #[test]
    fn escaped_names_match_and_the_last_of_a_name_counts() {
        assert_eq!(
            find(r#"{"id": 1, "\u0069d": 2}"#, "id").as_deref(),
            Some("2")
        );
        assert_eq!(find(r#"{"a": {"id": 1}, "a": 2}"#, "a.id"), None);
    }

    #[test]
    fn a_pointer_reaches_names_with_dots_and_slashes() {
        assert_eq!(
            find(r#"{"a.b": {"c/~": [7, 8]}}"#, "/a.b/c~1~0/1").as_deref(),
            Some("8")
        );
    }

    fn any_json() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<i64>().prop_map(Value::from),
            r#"[a"\\{}\[\],: é\n]{0,6}"#.prop_map(Value::from)
        ];
        leaf.prop_recursive(4, 48, 4, |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
                prop::collection::vec((r#"[ab0"]"#, inner), 0..4).prop_map(Value::from_iter),
            ]
        })
    }

    proptest! {
        #[test]
        fn members_and_elements_agree_with_a_tree(tree in any_json()) {
            let text = format!("{tree:#}");
            let parse = |text: &[u8]| serde_json::from_slice::<Value>(text).unwrap();
            let rebuilt = members(text.as_bytes()).map(|members| parse(&object(members)));
            prop_assert_eq!(rebuilt.as_ref(), tree.is_object().then_some(&tree));
            let listed = elements(text.as_bytes()).map(|all| all.map(parse).collect::<Vec<_>>());
            prop_assert_eq!(listed.as_ref(), tree.as_array());
        }

        #[test]
        fn the_walk_agrees_with_a_tree(tree in any_json(), pointer in r#"(/[ab01"]){1,3}"#) {
            for text in [format!("{tree}"), format!(" {tree:#}\n")] {
                let found = find(&text, &pointer);
                let found = found.map(|found| serde_json::from_str::<Value>(&found).unwrap());
                prop_assert_eq!(found.as_ref(), tree.pointer(&pointer));
            }
        }
    }
}
