//! The store's constructors and options.

use std::fmt;
use std::path::{self, PathBuf};
use std::time::Duration;

use idempotency_guard::ConfigError;
use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{SqlSchema, StoreError};
use rusqlite::Connection;

use crate::database::{Database, Opener};
use crate::sql::Statements;
use crate::store::SqliteStore;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);

impl SqliteStore {
    /// Opens the file at `sqlite:PATH` or `sqlite://PATH` with the default options, creating it and
    /// its tables.
    ///
    /// # Errors
    /// If the URL is invalid, the file cannot be opened, or its tables are newer than this release.
    pub async fn connect(url: impl Into<String>) -> Result<Self, StoreError> {
        let store = Self::builder(url).build()?;
        // Every batch opens the file and checks its tables. A read-only file still serves replays.
        let workers = store.workers();
        workers.with_timeout(workers.reader.run(|_| Ok(()))).await?;
        Ok(store)
    }

    /// Starts on a store for the file at `sqlite:PATH` or `sqlite://PATH`. The path is taken
    /// literally.
    pub fn builder(url: impl Into<String>) -> SqliteStoreBuilder {
        SqliteStoreBuilder::for_url(&url.into())
    }

    /// Starts on a store that gets its connections from `open`, for an encryption key, a VFS or
    /// your own pragmas.
    ///
    /// Each call must open a new connection to the same file. The store calls it on its own
    /// threads, and then sets the journal mode, `synchronous`, `fullfsync` and the busy timeout.
    pub fn from_opener(
        open: impl Fn() -> rusqlite::Result<Connection> + Send + Sync + 'static,
    ) -> SqliteStoreBuilder {
        SqliteStoreBuilder::for_opener(Ok(Box::new(open)))
    }
}

/// The options of a [`SqliteStore`].
///
/// ```
/// use std::time::Duration;
///
/// use idempotency_guard_sqlite::SqliteStore;
///
/// let store = SqliteStore::builder("sqlite:app.db")
///     .table_prefix("shop_")
///     .timeout(Duration::from_secs(2))
///     .build()?;
/// # Ok::<(), idempotency_guard::ConfigError>(())
/// ```
#[must_use]
pub struct SqliteStoreBuilder {
    opener: Result<Opener, ConfigError>,
    timeout: Duration,
    table_prefix: String,
    auto_migrate: bool,
}

impl SqliteStoreBuilder {
    fn for_url(url: &str) -> Self {
        Self::for_opener(path_in(url).map(|path| -> Opener {
            Box::new(move || {
                let connection = Connection::open(&path)?;
                connection.execute_batch(named_sql!("sql/connection.sql", "tuning"))?;
                Ok(connection)
            })
        }))
    }

    fn for_opener(opener: Result<Opener, ConfigError>) -> Self {
        let table_prefix = SqlSchema::DEFAULT_TABLE_PREFIX.to_owned();
        Self {
            opener,
            timeout: DEFAULT_TIMEOUT,
            table_prefix,
            auto_migrate: true,
        }
    }

    /// How long a call may take, with its wait for the write lock. Default: 5 seconds.
    ///
    /// If one of your write transactions lasts longer, the new keys and messages that wait behind
    /// it are refused.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// What table names start with: up to 32 ASCII letters, digits and `_`. Default:
    /// `idempotency_`.
    ///
    /// Changing it leaves the stored keys and messages behind, so retries run again.
    pub fn table_prefix(self, table_prefix: impl Into<String>) -> Self {
        Self {
            table_prefix: table_prefix.into(),
            ..self
        }
    }

    /// Whether the store creates and upgrades its tables on first use. Default: `true`.
    ///
    /// Without it, every call fails until you have applied [`SqliteStore::migration_sql`].
    pub fn auto_migrate(self, auto_migrate: bool) -> Self {
        Self {
            auto_migrate,
            ..self
        }
    }

    /// Makes the store. It opens nothing until its first call, and needs no runtime until then.
    ///
    /// # Errors
    /// If the URL or an option is invalid.
    pub fn build(self) -> Result<SqliteStore, ConfigError> {
        ConfigError::check_duration("timeout", self.timeout)?;
        let sql = Statements::new(&SqlSchema::new("main", self.table_prefix)?);
        Ok(SqliteStore::new(Database::new(
            self.opener?,
            sql,
            self.timeout,
            self.auto_migrate,
        )))
    }
}

impl fmt::Debug for SqliteStoreBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SqliteStoreBuilder")
            .field("timeout", &self.timeout)
            .field("table_prefix", &self.table_prefix)
            .field("auto_migrate", &self.auto_migrate)
            .finish_non_exhaustive()
    }
}

/// The path is made absolute, since connections open later, perhaps from another working directory.
fn path_in(url: &str) -> Result<PathBuf, ConfigError> {
    let invalid = |problem: &str| Err(ConfigError::new("url", problem.to_owned()));
    let path = url
        .strip_prefix("sqlite://")
        .or(url.strip_prefix("sqlite:"));
    let path = path.unwrap_or_default();
    if let Some((_, query)) = path.split_once('?') {
        // The value may be an encryption key.
        let name = query.split(['=', '&']).next().unwrap_or_default();
        return invalid(&format!(
            "takes no parameters, and has `{name}`; use `from_opener` for options"
        ));
    }
    match path {
        "" => invalid("must be `sqlite:PATH`"),
        ":memory:" => invalid("must name a file; use `MemoryStore` to keep everything in memory"),
        _ if path.contains('\0') => invalid("must not hold a NUL"),
        _ => path::absolute(path).or_else(|error| invalid(&error.to_string())),
    }
}
