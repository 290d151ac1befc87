//! An empty, throwaway store.

use std::sync::Arc;

use idempotency_guard::store::{KeyStore, QueueStore};
use tempfile::TempDir;
use test_support::{Postgres, Redis};

pub const STORES: [&str; 4] = ["memory", "sqlite", "redis", "postgres"];

/// Redis saves nothing. SQLite and PostgreSQL sync each commit to disk.
pub enum Backend {
    Memory,
    Sqlite(TempDir),
    Redis(Redis),
    Postgres(Postgres),
}

impl Backend {
    pub fn start(name: &str) -> Self {
        match name {
            "memory" => Self::Memory,
            "sqlite" => Self::Sqlite(TempDir::new().expect("a temporary directory")),
            "redis" => Self::Redis(Redis::start()),
            "postgres" => Self::Postgres(Postgres::start()),
            _ => panic!("there is no store called {name}"),
        }
    }

    pub fn url(&self) -> String {
        match self {
            Self::Memory => "memory".to_owned(),
            Self::Sqlite(directory) => {
                format!("sqlite:{}", directory.path().join("store.db").display())
            }
            Self::Redis(server) => server.url(),
            Self::Postgres(server) => server.url(),
        }
    }

    /// The same store twice: for keys, and for messages.
    pub async fn open(&self) -> (Arc<dyn KeyStore>, Arc<dyn QueueStore>) {
        let store = crate::support::open_store(&self.url())
            .await
            .expect("the store opens");
        store.health().await.expect("the store answers");
        (store.clone(), store)
    }

    /// The rows that the testbed's `/ledger` has committed.
    pub(crate) fn ledger_rows(&self) -> f64 {
        let Self::Postgres(server) = self else {
            panic!("only PostgreSQL has a ledger");
        };
        let count = server.psql("postgres", "SELECT count(*) FROM testbed_ledger");
        count.trim().parse().expect("a count")
    }

    /// Does now what autovacuum would soon do after a bulk load.
    pub fn analyze(&self) {
        if let Self::Postgres(server) = self {
            server.psql("postgres", "ANALYZE");
        }
    }
}
