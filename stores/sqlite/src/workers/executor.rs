//! Runs a batch of jobs in one transaction, on a worker's thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use idempotency_guard::store::StoreErrorKind;

use super::job::{Job, Reply, Work};
use super::write_lock::WriteLock;
use crate::database::{Database, Link};
use crate::db::Db;
use crate::error::{Failure, Result};
use crate::extensions::Extensions;

/// The state of a worker's thread.
pub(super) struct Executor {
    database: Arc<Database>,
    /// Absent for a worker that only reads.
    write_lock: Option<Arc<WriteLock>>,
    link: Option<Link>,
}

impl Executor {
    pub(super) fn new(database: Arc<Database>, write_lock: Option<Arc<WriteLock>>) -> Self {
        Self {
            database,
            write_lock,
            link: None,
        }
    }

    /// Returns one result for each job, after the commit.
    pub(super) fn run(&mut self, jobs: &[Arc<Job>]) -> Vec<Result<Reply>> {
        let started = Instant::now();
        let timeout = self.database.timeout;
        let wanted = || jobs.iter().any(|job| job.is_waiting()) && started.elapsed() < timeout;
        let begun = self.begin(wanted);
        if let Err(failure) = begun {
            return jobs.iter().map(|_| Err(failure.clone())).collect();
        }
        let works: Vec<_> = jobs.iter().map(|job| job.take()).collect();
        match self.finish(&works) {
            Ok(results) => results,
            Err(failure) if works.len() == 1 => vec![Err(failure)],
            // One job spoiled the transaction. In transactions of their own, only that one fails.
            Err(_) => works
                .chunks(1)
                .map(|work| {
                    self.begin(|| started.elapsed() < timeout)?;
                    self.finish(work)?.remove(0)
                })
                .collect(),
        }
    }

    /// Drops the connection, which rolls back. The next batch opens another.
    pub(super) fn reset(&mut self) {
        self.link = None;
    }

    fn begin(&mut self, wanted: impl Fn() -> bool) -> Result<()> {
        // The connection stays open after this error. A new one would start an empty database.
        self.database.check_files()?;
        let link = match self.link.take() {
            Some(link) => link,
            None => self.open()?,
        };
        let connection = &self.link.insert(link).connection;
        let begun = match &self.write_lock {
            Some(write_lock) => write_lock.begin(connection, wanted),
            None => connection.execute_batch("BEGIN").map_err(Failure::from),
        };
        if begun
            .as_ref()
            .is_err_and(|failure| failure.kind() != StoreErrorKind::Timeout)
        {
            self.reset();
        }
        begun
    }

    fn open(&self) -> Result<Link> {
        let link = self.database.open()?;
        if self.write_lock.is_some() {
            if !link.can_write() {
                let problem = format!("{} or its log is read-only", self.database.path()?);
                return Err(Failure::new(StoreErrorKind::Config, problem));
            }
            link.connection.busy_timeout(Duration::ZERO)?;
        }
        Ok(link)
    }

    /// Runs `works` in the open transaction and commits it. An error means that it was rolled back,
    /// or went to a file that is gone.
    fn finish(&mut self, works: &[Option<Work>]) -> Result<Vec<Result<Reply>>> {
        let link = self.link.take().ok_or_else(withdrawn)?;
        let extensions = Extensions::beside(self.database.path()?, self.database.timeout);
        let db = Db::new(&link.connection, &self.database.sql, &extensions);
        // A newer release may have migrated the file since this connection opened it.
        let results = self
            .database
            .check_version(&link.connection)
            .and_then(|()| run_all(&db, works));
        let results = results.and_then(|results| db.execute("COMMIT", []).map(|_| results));
        let ended = match results {
            Ok(_) => Ok(()),
            Err(_) => link.connection.execute_batch("ROLLBACK"),
        };
        // While a read-only connection is open, SQLite shares its read-only index with the others.
        if ended.is_ok() && link.can_write() {
            self.link = Some(link);
        }
        if self.write_lock.is_some() {
            self.database.check_files()?;
        }
        results
    }
}

/// A savepoint for each job would copy every page that the job touches. A failed statement undoes
/// itself, so there is more to undo only if the job had already changed a row, or SQLite has ended
/// the transaction.
fn run_all(db: &Db<'_>, works: &[Option<Work>]) -> Result<Vec<Result<Reply>>> {
    let mut results = Vec::with_capacity(works.len());
    for work in works {
        let changes = db.connection.total_changes();
        let result = match work {
            Some(work) => work(db),
            None => Err(withdrawn()),
        };
        let needs_rollback =
            || db.connection.is_autocommit() || db.connection.total_changes() != changes;
        match result {
            Err(failure) if needs_rollback() => return Err(failure),
            result => results.push(result),
        }
    }
    Ok(results)
}

fn withdrawn() -> Failure {
    Failure::new(StoreErrorKind::Timeout, "the call was withdrawn")
}
