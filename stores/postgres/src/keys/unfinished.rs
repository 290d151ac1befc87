//! The search for unfinished keys. Its cursor is the last digest looked at, in hex.

use idempotency_guard::ConfigError;
use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{KeyPage, Labels, StoreError, StoreKey};
use tokio_postgres::types::Type;

use crate::batch::unreadable;
use crate::connection::Database;
use crate::values::{TypedValues, bigint, column};

/// The most keys that one page's search looks at. No index covers it, since completing a key would
/// have to keep that up.
const SEARCH_WINDOW: i64 = 10_000;
const PAGE_SIZE: usize = 200;

pub(super) async fn list(
    database: &Database,
    prefix: &str,
    cursor: Option<&str>,
) -> Result<KeyPage, StoreError> {
    if cursor.is_some_and(|cursor| !is_digest(cursor)) {
        return Err(ConfigError::new("cursor", "is not one that this store gave").into());
    }
    let mut page = KeyPage::default();
    if !prefix.is_ascii() || !Labels::can_hold(prefix) {
        return Ok(page);
    }
    let parameters: &TypedValues = &[
        (&prefix, Type::TEXT),
        (&cursor.unwrap_or_default(), Type::TEXT),
        (&SEARCH_WINDOW, Type::INT8),
        (&bigint(PAGE_SIZE), Type::INT8),
    ];
    let statement = named_sql!("statements.sql", "unfinished");
    for row in database.read(statement, parameters).await? {
        let matches: bool = column(&row, 1)?;
        if matches {
            let digest: &[u8] = column(&row, 0)?;
            let digest = digest.try_into().map_err(|_| unreadable())?;
            page.keys.push(StoreKey::from_digest(prefix, digest));
        }
        let ends_window: bool = column(&row, 2)?;
        if ends_window || page.keys.len() == PAGE_SIZE {
            page.next = Some(column(&row, 3)?);
        }
    }
    Ok(page)
}

fn is_digest(text: &str) -> bool {
    text.len() == 64 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}
