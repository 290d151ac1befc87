//! When an operator may delete a key.

use super::row::KeyWrite;
use crate::store::KeyRecord;

/// The rule of [`KeyStore::forget_if_unchanged`](crate::store::KeyStore::forget_if_unchanged).
///
/// `found` is what a lookup gives while the row is locked, with or without its content.
pub fn forget_if_unchanged(found: Option<&KeyRecord>, shown: &KeyRecord) -> KeyWrite<'static> {
    match found {
        Some(found) if found.is_as(shown) => KeyWrite::Delete,
        _ => KeyWrite::None,
    }
}
