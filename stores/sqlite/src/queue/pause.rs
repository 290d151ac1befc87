//! The pause flags.
//!
//! The first pause creates their table. Opening a file of version 1 therefore needs neither the
//! write lock nor the user's migration.

use idempotency_guard::store::StoreErrorKind;

use crate::db::Db;
use crate::error::{Failure, Result};

pub(super) fn is_paused(db: &Db<'_>, queue: &str) -> Result<bool> {
    Ok(has_table(db)? && db.exists(&db.sql.paused.is_paused, [queue])?)
}

pub(super) fn pause(db: &Db<'_>, queue: &str, auto_migrate: bool) -> Result<()> {
    if !has_table(db)? {
        if !auto_migrate {
            return Err(Failure::new(
                StoreErrorKind::Schema,
                "pausing needs the table `paused`; apply the last statement of `migration_sql()`, \
                 or turn `auto_migrate` on",
            ));
        }
        db.connection.execute_batch(&db.sql.paused_table)?;
    }
    db.execute(&db.sql.paused.pause, [queue])?;
    Ok(())
}

pub(super) fn resume(db: &Db<'_>, queue: &str) -> Result<()> {
    if has_table(db)? {
        db.execute(&db.sql.paused.resume, [queue])?;
    }
    Ok(())
}

fn has_table(db: &Db<'_>) -> Result<bool> {
    db.exists(&db.sql.paused.has_table, [])
}
