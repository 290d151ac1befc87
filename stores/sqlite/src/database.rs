//! Opening the file, and bringing its tables up to date.

use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{StoreError, StoreErrorKind, pending_migrations};
use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, MAIN_DB, TransactionBehavior};

use crate::error::{Failure, Result, is_busy};
use crate::files::{OpenFiles, copy_access, log_files};
use crate::session::{blocking, version};
use crate::sql::Statements;
use crate::wal::{set_busy_timeout, use_wal};

/// More than the store has statements.
const STATEMENT_CACHE: usize = 96;

type StoreResult<T> = std::result::Result<T, StoreError>;

pub(crate) type Opener = Box<dyn Fn() -> rusqlite::Result<Connection> + Send + Sync>;

/// What the store's threads share.
pub(crate) struct Database {
    pub(crate) sql: Statements,
    pub(crate) timeout: Duration,
    pub(crate) auto_migrate: bool,
    opener: Opener,
    /// The file's full name as SQLite reports it, with links resolved.
    path: OnceLock<String>,
    /// The files that the open links share. SQLite deletes the log when the last one closes.
    files: Mutex<Weak<OpenFiles>>,
}

/// One thread's connection.
pub(crate) struct Link {
    /// Absent if the connection cannot write. It is dropped before the connection closes.
    files: Option<Arc<OpenFiles>>,
    pub(crate) connection: Connection,
}

impl Link {
    pub(crate) fn can_write(&self) -> bool {
        self.files.is_some()
    }
}

impl Database {
    pub(crate) fn new(
        opener: Opener,
        sql: Statements,
        timeout: Duration,
        auto_migrate: bool,
    ) -> Self {
        Self {
            sql,
            timeout,
            opener,
            auto_migrate,
            path: OnceLock::new(),
            files: Mutex::default(),
        }
    }

    /// Opens a durable connection to tables of this release's version. It waits for the write lock
    /// only to migrate.
    pub(crate) fn open(&self) -> Result<Link> {
        self.check_files()?;
        let mut connection = self.connect()?;
        let path = self.path()?;
        let mut can_write = self.can_write(&connection)?;
        if !can_write && !connection.is_readonly(MAIN_DB)? {
            // A log that was created while the database was read-only has kept that mode.
            drop(connection);
            for file in log_files(path) {
                copy_access(path, &file);
            }
            connection = self.connect()?;
            can_write = self.can_write(&connection)?;
        }
        let files = can_write.then(|| self.open_files(path));
        Ok(Link { files, connection })
    }

    /// Fails if a file that the store has open was deleted or replaced.
    pub(crate) fn check_files(&self) -> Result<()> {
        let files = self.files.lock().upgrade();
        files.map_or(Ok(()), |files| files.check())
    }

    fn open_files(&self, path: &str) -> Arc<OpenFiles> {
        let mut shared = self.files.lock();
        let files = shared
            .upgrade()
            .unwrap_or_else(|| Arc::new(OpenFiles::of(path)));
        *shared = Arc::downgrade(&files);
        files
    }

    /// SQLite opens any of the three files read-only if it must, and says so only on a write.
    fn can_write(&self, connection: &Connection) -> Result<bool> {
        if connection.is_readonly(MAIN_DB)? {
            return Ok(false);
        }
        set_busy_timeout(connection, Duration::ZERO)?;
        let outcome = connection.execute_batch("BEGIN IMMEDIATE; ROLLBACK");
        set_busy_timeout(connection, self.timeout)?;
        match outcome {
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::ReadOnly) => Ok(false),
            Err(error) if !is_busy(&error) => Err(error.into()),
            _ => Ok(true),
        }
    }

    fn connect(&self) -> Result<Connection> {
        let mut connection = (self.opener)()?;
        let path = self.path_of(&connection)?;
        if connection.path() != Some(path) {
            return Err(Failure::new(
                StoreErrorKind::Config,
                "the opener must open the same file every time",
            ));
        }
        let has_wal = use_wal(&connection, self.timeout)?;
        if !has_wal {
            return Err(Failure::new(
                StoreErrorKind::Config,
                format!("{path} cannot use a write-ahead log"),
            ));
        }
        connection.execute_batch(named_sql!("sql/connection.sql", "durability"))?;
        connection.set_prepared_statement_cache_capacity(STATEMENT_CACHE);
        if !self.missing_migrations(&connection)?.is_empty() {
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            for migration in self.missing_migrations(&transaction)? {
                transaction.execute_batch(migration)?;
            }
            transaction.commit()?;
        }
        Ok(connection)
    }

    /// The file's name. This blocks, and takes no lock, if nothing has opened the file yet.
    pub(crate) fn path(&self) -> Result<&str> {
        match self.path.get() {
            Some(path) => Ok(path),
            None => self.path_of(&(self.opener)()?),
        }
    }

    /// As [`path`](Self::path), after [`check_files`](Self::check_files).
    pub(crate) fn checked_path(&self) -> StoreResult<&str> {
        let path = self.check_files().and_then(|()| self.path());
        path.map_err(|failure| failure.0)
    }

    /// Fails unless the tables are at this release's version.
    pub(crate) fn check_version(&self, connection: &Connection) -> Result<()> {
        Ok(self.check_version_number(self.version(connection)?)?)
    }

    pub(crate) fn check_version_number(&self, version: i64) -> StoreResult<()> {
        pending_migrations(&self.sql.migrations, version, false).map(drop)
    }

    fn missing_migrations(&self, connection: &Connection) -> Result<&[String]> {
        Ok(self.migrations_after(self.version(connection)?)?)
    }

    /// Fails if the tables are newer than this release, or are older and may not be migrated.
    pub(crate) fn migrations_after(&self, version: i64) -> StoreResult<&[String]> {
        pending_migrations(&self.sql.migrations, version, self.auto_migrate)
    }

    fn version(&self, mut connection: &Connection) -> Result<i64> {
        blocking(version(&mut connection, &self.sql))
    }

    fn path_of(&self, connection: &Connection) -> Result<&str> {
        let path = connection
            .path()
            .filter(|path| !path.is_empty())
            .ok_or_else(|| {
                Failure::new(
                    StoreErrorKind::Config,
                    "the database must be a file with a UTF-8 name, not in memory",
                )
            })?;
        Ok(self.path.get_or_init(|| path.to_owned()))
    }
}
