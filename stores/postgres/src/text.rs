//! Text that the database's encoding cannot hold, such as an emoji in `LATIN1`.
//!
//! Such a label is stored as [`MARK`], then its UTF-8 in Ascii85. That is dense enough for the
//! longest label to fit in an index. All other text is stored as it is.

use std::borrow::Cow;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{Labels, StoreError};
use tokio_postgres::types::Type;

use crate::connection::Database;
use crate::values::{TypedValues, scalar};

const MARK: &str = "\u{1b}utf8:";
const FIRST_DIGIT: u8 = b'!';

/// The form in which `database` holds `text`.
pub(crate) async fn stored<'a>(
    database: &Database,
    text: &'a str,
) -> Result<Cow<'a, str>, StoreError> {
    let is_held = text.is_ascii() || Box::pin(can_hold(database, text)).await?;
    if is_held && !text.starts_with(MARK) {
        Ok(Cow::Borrowed(text))
    } else {
        Ok(Cow::Owned(escape(text)))
    }
}

pub(crate) async fn stored_if_any<'a>(
    database: &Database,
    text: &'a Option<String>,
) -> Result<Option<Cow<'a, str>>, StoreError> {
    match text {
        Some(text) => stored(database, text).await.map(Some),
        None => Ok(None),
    }
}

/// The stored forms of names to compare with, without those that no label could equal.
pub(crate) async fn stored_all<'a>(
    database: &Database,
    names: &'a [String],
) -> Result<Vec<Cow<'a, str>>, StoreError> {
    let mut all = Vec::new();
    for name in names {
        if Labels::can_hold(name) {
            all.push(stored(database, name).await?);
        }
    }
    Ok(all)
}

/// Puts each label in its stored form.
pub(crate) async fn store_labels(
    database: &Database,
    labels: &mut Labels,
) -> Result<(), StoreError> {
    for label in each(labels) {
        if let Cow::Owned(escaped) = stored(database, label).await? {
            *label = escaped;
        }
    }
    Ok(())
}

pub(crate) fn restore_labels(labels: &mut Labels) {
    each(labels).for_each(restore);
}

/// Undoes [`stored`].
pub(crate) fn restore(text: &mut String) {
    if let Some(original) = unescape(text) {
        *text = original;
    }
}

fn each(labels: &mut Labels) -> impl Iterator<Item = &mut String> {
    let required = [
        &mut labels.provider,
        &mut labels.event_type,
        &mut labels.event_id,
    ];
    let optional = labels.tenant.iter_mut().chain(&mut labels.entity);
    required.into_iter().chain(optional)
}

async fn can_hold(database: &Database, text: &str) -> Result<bool, StoreError> {
    database.ensure_prepared().await?;
    if database.schema.holds_any_text() {
        return Ok(true);
    }
    let statement = named_sql!("connection/statements.sql", "can_hold");
    let parameters: &TypedValues = &[(&text.as_bytes(), Type::BYTEA)];
    scalar(&database.query(statement, parameters).await?)
}

/// The last group is filled with NULs, which no label holds.
fn escape(text: &str) -> String {
    let mut escaped = MARK.to_owned();
    for chunk in text.as_bytes().chunks(4) {
        let mut group = [0; 4];
        group[..chunk.len()].copy_from_slice(chunk);
        let number = u32::from_be_bytes(group);
        for place in (0..5).rev() {
            let digit = number / 85_u32.pow(place) % 85;
            escaped.push(char::from(FIRST_DIGIT + digit as u8));
        }
    }
    escaped
}

fn unescape(text: &str) -> Option<String> {
    let mut bytes = Vec::new();
    for group in text.strip_prefix(MARK)?.as_bytes().chunks(5) {
        let mut number = 0_u32;
        for character in group {
            let digit = character.checked_sub(FIRST_DIGIT)?;
            number = number.checked_mul(85)?.checked_add(digit.into())?;
        }
        bytes.extend(number.to_be_bytes());
    }
    bytes.retain(|byte| *byte != 0);
    String::from_utf8(bytes).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_escaped_form_is_fixed_and_gives_the_text_back() {
        assert_eq!(escape("€uro"), "\u{1b}utf8:ie\"7SEc1pX");
        for text in ["€", "😀a", "日本語", MARK] {
            assert_eq!(unescape(&escape(text)).as_deref(), Some(text));
        }
        assert_eq!(unescape("\u{1b}utf8:~~~~~"), None);
    }
}
