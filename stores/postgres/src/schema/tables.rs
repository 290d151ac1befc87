//! Finds one store's tables, and checks that they can be used.

use std::sync::OnceLock;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{SqlSchema, StoreError, StoreErrorKind, pending_migrations};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::Type;
use tokio_postgres::{Client, Row};

use super::location::Location;
use super::migrations::{self, MIGRATIONS};
use crate::error::{DriverError, driver};
use crate::values::{TypedValues, bigint, column, only, scalar};

/// The tables of one store.
pub(crate) struct Schema {
    default_names: SqlSchema,
    location: Location,
    /// Set once the tables have been found usable.
    found: OnceLock<Found>,
    auto_migrate: bool,
}

struct Found {
    names: SqlSchema,
    holds_any_text: bool,
}

impl Schema {
    pub(crate) fn new(default_names: SqlSchema, location: Location, auto_migrate: bool) -> Self {
        Self {
            default_names,
            location,
            found: OnceLock::new(),
            auto_migrate,
        }
    }

    /// Whether [`prepare`](Self::prepare) has succeeded. Until then the names may change.
    pub(crate) fn is_prepared(&self) -> bool {
        self.found.get().is_some()
    }

    pub(crate) fn names(&self) -> &SqlSchema {
        self.found
            .get()
            .map_or(&self.default_names, |found| &found.names)
    }

    /// Whether the database's encoding is known to take every character.
    pub(crate) fn holds_any_text(&self) -> bool {
        self.found.get().is_some_and(|found| found.holds_any_text)
    }

    pub(crate) fn render(&self, statement: &str) -> String {
        self.names().render(statement)
    }

    pub(crate) fn migration_sql(&self) -> String {
        self.location.migration_sql(self.names())
    }

    /// Checks the tables' version and migrates them if allowed. Says whether the session defaults
    /// to `READ COMMITTED`.
    pub(crate) async fn prepare(&self, client: &Client) -> Result<bool, StoreError> {
        let names = match self.found.get() {
            Some(found) => found.names.clone(),
            None => self.location.find(&self.default_names, client).await?,
        };
        let rows = query(client, &names, named_sql!("statements.sql", "inspect"), &[]).await?;
        let is_installed = column(only(&rows)?, 0)?;
        let read_committed = column(only(&rows)?, 1)?;
        let found = if is_installed {
            version(client, &names).await?
        } else {
            0
        };
        let pending = pending_migrations(&MIGRATIONS, found, self.auto_migrate)?;
        if !pending.is_empty() {
            migrate(client, &names, MIGRATIONS.len() - pending.len()).await?;
            // A newer release may have had the lock first.
            pending_migrations(&MIGRATIONS, version(client, &names).await?, false)?;
        }
        let holds_any_text = column(only(&rows)?, 2)?;
        self.found.get_or_init(|| Found {
            names,
            holds_any_text,
        });
        Ok(read_committed)
    }

    /// As [`prepare`](Self::prepare), and checks that the role may do all that the store does.
    pub(crate) async fn check(&self, client: &Client) -> Result<(), StoreError> {
        self.prepare(client).await?;
        let parameters: &TypedValues = &[(&migrations::functions(), Type::TEXT_ARRAY)];
        let statement = named_sql!("statements.sql", "lacking");
        let rows = query(client, self.names(), statement, parameters).await?;
        match scalar::<Option<&str>>(&rows)? {
            None => Ok(()),
            Some(lacks) => {
                let problem = format!("the role lacks {lacks}");
                Err(StoreError::new(StoreErrorKind::Config, problem))
            }
        }
    }
}

async fn migrate(client: &Client, names: &SqlSchema, found: usize) -> Result<(), StoreError> {
    const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;\n";
    // One message, so that a client that freezes cannot keep the migration lock.
    let mut batch = BEGIN.to_owned();
    for (index, statement) in (found..).zip(migrations::after(found, names)) {
        // Versions 1 and 2 share a transaction, so that new tables are never open to the roles that
        // version 2 shuts out. A later one would deadlock with an enqueue if it still held version
        // 2's lock on `jobs`.
        if index >= 2 {
            batch.push_str("COMMIT;\n");
            batch.push_str(BEGIN);
        }
        batch.push_str(&statement);
    }
    batch.push_str("COMMIT");
    match client.batch_execute(&batch).await {
        Err(error) if error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => {
            let problem = format!(
                "this role may not migrate the tables from version {found}; have their owner \
                 apply `migration_sql()`: {}",
                DriverError::from(error)
            );
            Err(StoreError::new(StoreErrorKind::Schema, problem))
        }
        outcome => outcome.map_err(driver),
    }
}

/// The tables' version, where a later one that this release may still use counts as its own.
async fn version(client: &Client, names: &SqlSchema) -> Result<i64, StoreError> {
    let rows = query(client, names, named_sql!("statements.sql", "version"), &[]).await?;
    let oldest_allowed: i64 = column(only(&rows)?, 0)?;
    let reached: i64 = column(only(&rows)?, 1)?;
    Ok(reached.min(bigint(MIGRATIONS.len())).max(oldest_allowed))
}

async fn query(
    client: &Client,
    names: &SqlSchema,
    statement: &str,
    parameters: &TypedValues<'_>,
) -> Result<Vec<Row>, StoreError> {
    let statement = names.render(statement);
    let rows = client.query_typed(&statement, parameters).await;
    rows.map_err(driver)
}
