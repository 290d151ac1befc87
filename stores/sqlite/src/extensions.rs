//! Keeps leases alive while someone else holds the database's only write lock.
//!
//! An owner that is locked out cannot renew its lease, and when the lock is freed a duplicate may
//! get it first. So the owner writes an extension to a second file, which no user's transaction
//! locks, and every takeover checks that file.

use std::cell::RefCell;
use std::time::Duration;
use std::{fs, io};

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::rules::Time;
use idempotency_guard::store::{OwnerToken, StoreErrorKind};
use rusqlite::{Connection, OptionalExtension, Transaction, TransactionBehavior};

use crate::error::{Failure, Result};
use crate::files::{copy_access, log_files};
use crate::time::clock;
use crate::wal::use_wal;

const SETUP: &str = concat!(
    include_str!("sql/leases/setup.sql"),
    include_str!("sql/leases/setup_replacements.sql")
);

/// A lease that lasts longer than its row says.
pub(crate) struct Extension<'a> {
    pub(crate) owner: OwnerToken,
    /// A key's digest or a message's id.
    pub(crate) subject: &'a [u8],
    pub(crate) until: Time,
}

/// One batch's view of the file.
///
/// The file is rarely needed, so no connection outlives its batch. None can then stay on a file
/// that has been replaced, or stay read-only once the file is writable.
pub(crate) struct Extensions<'a> {
    database: &'a str,
    timeout: Duration,
    connection: RefCell<Option<Connection>>,
}

impl<'a> Extensions<'a> {
    pub(crate) fn beside(database: &'a str, timeout: Duration) -> Self {
        Self {
            database,
            timeout,
            connection: RefCell::default(),
        }
    }

    /// When an owner's extension ends, or the epoch if it has none.
    pub(crate) fn until(&self, owner: OwnerToken, subject: &[u8]) -> Result<Time> {
        self.read_time(
            named_sql!("sql/leases.sql", "until"),
            (owner.as_bytes(), subject),
        )
    }

    /// Whether a lease that has ended in its row must still not be taken over.
    ///
    /// The extensions in a damaged file are lost. So for one `lease` after its replacement every
    /// lease counts as extended, which gives the owners time to renew.
    pub(crate) fn is_extended(
        &self,
        owner: OwnerToken,
        subject: &[u8],
        lease: Duration,
        now: Time,
    ) -> Result<bool> {
        if self.until(owner, subject)? > now {
            return Ok(true);
        }
        let replaced_at = self.read_time(named_sql!("sql/leases.sql", "replaced_at"), ())?;
        Ok(replaced_at > Time::START && replaced_at.after(lease) > now)
    }

    pub(crate) fn extend(&self, extensions: &[Extension<'_>], now: Time) -> Result<()> {
        if extensions.is_empty() {
            return Ok(());
        }
        self.write(extensions, now)
    }

    /// Fails unless this process could extend a lease.
    pub(crate) fn check_writable(&self, now: Time) -> Result<()> {
        self.write(&[], now)
    }

    fn read_time(&self, query: &str, params: impl rusqlite::Params + Copy) -> Result<Time> {
        let is_open = self.connection.borrow().is_some();
        if !is_open && matches!(fs::exists(self.path()), Ok(false)) {
            return Ok(Time::START);
        }
        self.with_connection(|connection| {
            let time = connection
                .prepare_cached(query)?
                .query_row(params, |row| row.get(0));
            Ok(time.optional()?.map_or(Time::START, Time::from_micros))
        })
    }

    fn write(&self, extensions: &[Extension<'_>], now: Time) -> Result<()> {
        self.with_connection(|connection| {
            let transaction =
                Transaction::new_unchecked(connection, TransactionBehavior::Immediate)?;
            transaction.execute(named_sql!("sql/leases.sql", "purge"), [now.as_micros()])?;
            for extension in extensions {
                let mut extend =
                    transaction.prepare_cached(named_sql!("sql/leases.sql", "extend"))?;
                extend.execute((
                    extension.owner.as_bytes(),
                    extension.subject,
                    extension.until.as_micros(),
                ))?;
            }
            transaction.commit()
        })
    }

    /// Runs `work`, and once more if the file was damaged or was just being created.
    fn with_connection<T>(&self, work: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let outcome = match self.attempt(&work) {
            Err(damage)
                if matches!(
                    damage.kind(),
                    StoreErrorKind::Corrupt | StoreErrorKind::Schema
                ) =>
            {
                tracing::error!(path = self.path(), error = %damage.0, "replacing a damaged file");
                self.replace().and_then(|()| self.attempt(&work))
            }
            // Another user's process may have created a file and not yet set its mode.
            Err(failure) if failure.kind() == StoreErrorKind::Config => self.attempt(&work),
            outcome => outcome,
        };
        // Errors name the file, or they would send an operator to the main database.
        outcome.map_err(|failure| failure.in_file(&self.path()))
    }

    fn attempt<T>(&self, work: impl Fn(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let kept = self.connection.take();
        let connection = match kept {
            Some(connection) => connection,
            None => self.open()?,
        };
        let value = work(&connection)?;
        self.connection.replace(Some(connection));
        Ok(value)
    }

    /// Whoever may write the database must be able to write these files. SQLite would create the
    /// first with this process's umask, and all three with its group.
    fn open(&self) -> rusqlite::Result<Connection> {
        let path = self.path();
        let copy_to_all = || {
            copy_access(self.database, &path);
            for file in log_files(&path) {
                copy_access(self.database, &file);
            }
        };
        copy_to_all();
        let connection = Connection::open(&path)?;
        copy_access(self.database, &path);
        use_wal(&connection, self.timeout)?;
        connection.execute_batch(SETUP)?;
        copy_to_all();
        Ok(connection)
    }

    /// Renames a new file over the old, so that no takeover can find the file missing meanwhile.
    fn replace(&self) -> Result<()> {
        let path = self.path();
        let new = format!(
            "{path}-{:x}",
            u128::from_be_bytes(*OwnerToken::random().as_bytes())
        );
        let outcome = create_replacement(&new)
            .map_err(Failure::from)
            .and_then(|()| {
                copy_access(self.database, &new);
                rename_over(&new, &path).map_err(|error| {
                    Failure::new(
                        StoreErrorKind::Corrupt,
                        format!("could not replace it: {error}"),
                    )
                })
            });
        if outcome.is_err() {
            let _ = fs::remove_file(&new);
        }
        outcome
    }

    fn path(&self) -> String {
        format!("{}-leases", self.database)
    }
}

fn create_replacement(path: &str) -> rusqlite::Result<()> {
    let connection = Connection::open(path)?;
    connection.execute_batch(SETUP)?;
    connection.execute(
        named_sql!("sql/leases.sql", "replace"),
        [clock().as_micros()],
    )?;
    Ok(())
}

/// The old file's log goes first, or SQLite would apply it to the new file.
fn rename_over(new: &str, old: &str) -> io::Result<()> {
    for file in log_files(old) {
        match fs::remove_file(file) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
    }
    fs::rename(new, old)
}
