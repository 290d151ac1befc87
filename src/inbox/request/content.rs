//! The digest of all that an event holds, less the members that change between tries.
//!
//! This is a stored format, since it makes event ids.

use std::borrow::Cow;

use sha2::{Digest, Sha256};

use super::form;
use super::found::digest;
use super::json::{self, Member, Path};
use super::webhook::Webhook;

/// A form's fields are sorted in memory, and a small body can hold millions of them.
const MAX_FORM_FIELDS: usize = 10_000;

/// The names that a sender changes between the tries of one event.
pub(super) struct Varying {
    names: Vec<String>,
    paths: Vec<Path>,
}

impl Varying {
    pub(super) fn new(names: Vec<String>) -> Self {
        let paths = names.iter().map(|name| Path::new(name)).collect();
        Self { names, paths }
    }

    /// The digest of everything else, unless the body cannot be taken apart.
    pub(super) fn digest_of_the_rest(&self, webhook: &Webhook) -> Option<String> {
        let Some(document) = webhook.document() else {
            return self.digest_of_form(webhook.body());
        };
        let paths: Vec<_> = self.paths.iter().map(|path| &path.0[..]).collect();
        Some(digest("", &container_without(document.text(), &paths)?))
    }

    fn digest_of_form(&self, body: &[u8]) -> Option<String> {
        let mut fields: Vec<_> = form::as_sent(body)?.take(MAX_FORM_FIELDS + 1).collect();
        if fields.len() > MAX_FORM_FIELDS {
            return None;
        }
        fields.retain(|field| {
            !self
                .names
                .iter()
                .any(|name| *name.as_bytes() == *field.name)
        });
        fields.sort_by(|one, other| one.name.cmp(&other.name));
        let mut hasher = Sha256::new();
        for field in fields {
            hasher.update((field.text.len() as u64).to_be_bytes());
            hasher.update(field.text);
        }
        Some(hex::encode(hasher.finalize()))
    }
}

/// Writes an object or array again without what `paths` lead to. It recurses no deeper than they
/// are long.
fn container_without(container: &[u8], paths: &[&[String]]) -> Option<Vec<u8>> {
    if let Some(members) = json::members(container) {
        let mut kept = Vec::new();
        for member in members {
            let value = child_without(member.value, paths, |step| member.is(step));
            kept.extend(value.map(|value| (member.name, value)));
        }
        kept.sort();
        let members = kept.iter().map(|(name, value)| Member { name, value });
        return Some(json::object(members));
    }
    let mut text = vec![b'['];
    for (position, element) in json::elements(container)?.enumerate() {
        if position > 0 {
            text.push(b',');
        }
        let kept = child_without(element, paths, |step| step.parse() == Ok(position));
        text.extend_from_slice(&kept.unwrap_or_default());
    }
    text.push(b']');
    Some(text)
}

/// What is left of a member or element, or `None` if one of `paths` ends at it.
fn child_without<'a>(
    child: &'a [u8],
    paths: &[&[String]],
    names_child: impl Fn(&str) -> bool,
) -> Option<Cow<'a, [u8]>> {
    let mut inside = Vec::new();
    for path in paths {
        match path {
            [step] if names_child(step) => return None,
            [step, deeper @ ..] if names_child(step) => inside.push(deeper),
            _ => {}
        }
    }
    if inside.is_empty() {
        return Some(Cow::Borrowed(child));
    }
    Some(container_without(child, &inside).map_or(Cow::Borrowed(child), Cow::Owned))
}
