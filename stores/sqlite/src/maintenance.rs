//! The health check, and purging expired rows.

use std::future;

use idempotency_guard::store::{RecordKind, Store, StoreError, async_trait};

use crate::db::Db;
use crate::store::SqliteStore;
use crate::value::integer;
use crate::{error, queue};

/// Several pages, which is more than a new key or a small message can need.
const TRIAL_SIZE: usize = 32 * 1024;

#[async_trait]
impl Store for SqliteStore {
    async fn health(&self) -> Result<(), StoreError> {
        let workers = self.workers();
        let check = async {
            // A user's long transaction is no fault, and the writer has opened the file for
            // writing.
            let locked_out = workers.when_locked_out(|| workers.reader.run(|_| Ok(())));
            workers
                .writer
                .run_or(TRIAL_SIZE, trial_write, locked_out)
                .await?;
            workers
                .extender
                .run(|db| db.extensions.check_writable(db.now))
                .await
        };
        workers.with_timeout(check).await
    }

    async fn purge(&self, kind: RecordKind, limit: usize) -> Result<usize, StoreError> {
        let workers = self.workers();
        let limit = integer(limit);
        let purge = move |db: &Db<'_>| match kind {
            RecordKind::Keys => db.execute(&db.sql.keys.purge, (db.now.as_micros(), limit)),
            RecordKind::Messages => queue::write::purge(db, limit),
            RecordKind::Receipts => db.execute(&db.sql.receipts.purge, (db.now.as_micros(), limit)),
            _ => Ok(0),
        };
        let skip = workers.when_locked_out(|| future::ready(Ok(0)));
        workers
            .with_timeout(workers.writer.run_or(0, purge, skip))
            .await
    }

    fn identity(&self) -> usize {
        std::ptr::from_ref(self.workers()).addr()
    }
}

/// Stores and deletes a row. Its digest is empty, so it is no key's.
fn trial_write(db: &Db<'_>) -> error::Result<()> {
    db.execute(&db.sql.keys.trial, [integer(TRIAL_SIZE)])?;
    db.execute(&db.sql.keys.delete, [b""])?;
    Ok(())
}
