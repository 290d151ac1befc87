//! The store value.

use std::fmt;
use std::sync::Arc;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{Claim, NewMessage, RecordKind, Store, StoreError, async_trait};
use tokio_postgres::types::Type;

use crate::batch::Batches;
use crate::builder::{Origin, PostgresStoreBuilder};
use crate::connection::{Connector, Database};
use crate::keys::Write;
use crate::queue::Waker;
use crate::values::{TypedValues, bigint, scalar};

/// Keeps idempotency keys, the inbox and the outbox in PostgreSQL. Clones share their connections.
///
/// ```no_run
/// use idempotency_guard::IdempotencyLayer;
/// use idempotency_guard_postgres::PostgresStore;
///
/// # async fn example() -> Result<(), Box<dyn std::error::Error>> {
/// let store = PostgresStore::connect("postgres://app:secret@localhost/shop").await?;
/// let guard = IdempotencyLayer::new(store);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct PostgresStore(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) database: Arc<Database>,
    pub(crate) claims: Batches<Claim>,
    pub(crate) large_replays: Batches<Claim>,
    pub(crate) writes: Batches<Write>,
    pub(crate) enqueues: Batches<Arc<NewMessage>>,
    pub(crate) waker: Waker,
}

impl PostgresStore {
    /// A store with the default options. It connects, and creates its tables, on first use.
    ///
    /// # Errors
    /// If the URL, a `PG…` variable, or a file that either names is invalid.
    pub async fn connect(url: impl Into<String>) -> Result<Self, StoreError> {
        Ok(Self::builder(url).build()?)
    }

    /// Starts on a store for a `postgres://` URL.
    pub fn builder(url: impl Into<String>) -> PostgresStoreBuilder {
        PostgresStoreBuilder::new(Origin::Url(url.into()))
    }

    /// Starts on a store that connects the way `pool` does.
    ///
    /// It opens its own connections through the pool's manager and takes none of the pool's, so
    /// handlers that hold them all cannot cost anyone a lease. The pool's hooks do not run on those
    /// connections.
    pub fn from_pool(pool: deadpool_postgres::Pool) -> PostgresStoreBuilder {
        PostgresStoreBuilder::new(Origin::Pool(pool))
    }

    pub(crate) fn new(database: Database, listener: Option<Arc<Connector>>) -> Self {
        let database = Arc::new(database);
        Self(Arc::new(Shared {
            claims: Batches::new(&database),
            large_replays: Batches::narrow(&database),
            writes: Batches::new(&database),
            enqueues: Batches::new(&database),
            waker: Waker::new(database.clone(), listener),
            database,
        }))
    }

    /// The DDL that creates or upgrades this store's tables, for your own migration tool.
    ///
    /// It is one `DO` statement for each schema version, and each does nothing if it has been
    /// applied.
    pub fn migration_sql(&self) -> String {
        self.0.database.schema.migration_sql()
    }
}

#[async_trait]
impl Store for PostgresStore {
    async fn health(&self) -> Result<(), StoreError> {
        self.0.database.check().await
    }

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        let kind = match kind {
            RecordKind::Keys => "keys",
            RecordKind::Messages => "messages",
            RecordKind::Receipts => "receipts",
            _ => return Ok(0),
        };
        let parameters: &TypedValues = &[(&kind, Type::TEXT), (&bigint(limit), Type::INT8)];
        let statement = named_sql!("connection/statements.sql", "purge");
        let rows = self.0.database.query(statement, parameters).await?;
        let purged: i64 = scalar(&rows)?;
        Ok(purged.try_into().unwrap_or(limit))
    }

    fn identity(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

impl fmt::Debug for PostgresStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PostgresStore")
            .field("tables", self.0.database.schema.names())
            .finish_non_exhaustive()
    }
}
