//! The suites that every store must pass.

use idempotency_guard_sqlite::SqliteStore;
use test_support::PATIENCE;

use crate::support::{File, OTHER_USERS_FILE};

async fn open() -> (SqliteStore, File) {
    let file = File::new();
    let url = match std::env::var(OTHER_USERS_FILE) {
        Ok(path) => format!("sqlite:{path}"),
        Err(_) => file.url(),
    };
    let store = SqliteStore::builder(url).timeout(PATIENCE).build().unwrap();
    (store, file)
}

idempotency_guard::key_store_conformance!(keys, open());
idempotency_guard::queue_store_conformance!(queue, open());
idempotency_guard::resume_conformance!(resume, open());
idempotency_guard::operator_conformance!(operator, open());
idempotency_guard::rules_conformance!(rules, open());
