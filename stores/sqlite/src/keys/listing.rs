//! Searching for unfinished keys. The cursor is the last rowid that was looked at.

use idempotency_guard::ConfigError;
use idempotency_guard::store::{KeyPage, StoreKey};

use crate::db::Db;
use crate::error::Result;

const MAX_ROWS: usize = 50_000;
const MAX_KEYS: usize = 200;

pub(super) fn parse_cursor(cursor: Option<&str>) -> std::result::Result<i64, ConfigError> {
    let Some(cursor) = cursor else {
        return Ok(i64::MIN);
    };
    cursor
        .parse()
        .map_err(|_| ConfigError::new("cursor", "is not one that this store gave"))
}

pub(super) fn unfinished(db: &Db<'_>, prefix: &str, after: i64) -> Result<KeyPage> {
    let mut statement = db.connection.prepare_cached(&db.sql.keys.unfinished)?;
    let mut rows = statement.query((after, prefix, db.now.as_micros()))?;
    let mut keys = Vec::new();
    let mut seen = 0;
    while let Some(row) = rows.next()? {
        // A row with a damaged digest is no key's, since no lookup can reach it.
        if let Ok(Some(digest)) = row.get(1) {
            keys.push(StoreKey::from_digest(prefix, digest));
        }
        seen += 1;
        if seen == MAX_ROWS || keys.len() == MAX_KEYS {
            let rowid: i64 = row.get(0)?;
            return Ok(KeyPage::new(keys, Some(rowid.to_string())));
        }
    }
    Ok(KeyPage::new(keys, None))
}
