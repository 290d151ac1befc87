//! Opens connections for the pool, and checks the schema on each.

use std::sync::Arc;
use std::time::Duration;

use deadpool::managed::{Manager, Metrics, RecycleError, RecycleResult};
use idempotency_guard::store::{StoreError, StoreErrorKind, pending_migrations};
use tiberius::Row;
use tiberius::error::Error;

use crate::codec::rows::{Columns, Results, single};
use crate::connection::addresses::Client;
use crate::connection::login::Login;
use crate::error;
use crate::statements::{MIGRATIONS, Statements};

/// Load balancers drop quiet connections without a word, Azure's after four minutes.
const MAX_IDLE: Duration = Duration::from_secs(180);

pub(crate) struct Connector {
    pub(crate) login: Login,
    pub(crate) statements: Arc<Statements>,
    pub(crate) auto_migrate: bool,
}

impl Connector {
    async fn migrate(&self, client: &mut Client) -> Result<(), StoreError> {
        let version = self.version(client).await?;
        if pending_migrations(&MIGRATIONS, version, self.auto_migrate)?.is_empty() {
            return Ok(());
        }
        send_text(client, &self.statements.migrate)
            .await
            .map_err(error::from_migration)?;
        // A newer release may have won the race to migrate.
        pending_migrations(&MIGRATIONS, self.version(client).await?, false).map(drop)
    }

    async fn version(&self, client: &mut Client) -> Result<i64, StoreError> {
        let results = send_text(client, &self.statements.version).await;
        schema_version(&single(results.map_err(error::from_migration)?)?)
    }
}

impl Manager for Connector {
    type Type = Client;
    type Error = StoreError;

    async fn create(&self) -> Result<Client, StoreError> {
        let mut client = Box::pin(self.login.connect()).await?;
        send_text(&mut client, &self.statements.session)
            .await
            .map_err(error::from_login)?;
        self.migrate(&mut client).await?;
        Ok(client)
    }

    /// Sends nothing: a call that finds its connection dead is repeated on a new one.
    async fn recycle(&self, _: &mut Client, metrics: &Metrics) -> RecycleResult<StoreError> {
        if metrics.last_used() > MAX_IDLE {
            return Err(RecycleError::Backend(StoreError::new(
                StoreErrorKind::Unavailable,
                "idle for too long",
            )));
        }
        Ok(())
    }
}

/// The version of the tables as this release must see it, from the row of `schema/version`.
///
/// A later version that only added to them counts as this release's own.
pub(crate) fn schema_version(row: &Row) -> Result<i64, StoreError> {
    let oldest_allowed: i64 = row.required("version")?;
    let upgraded_to: i64 = row.optional("upgraded_to")?.unwrap_or(0);
    let known = MIGRATIONS.len() as i64;
    Ok(oldest_allowed.max(upgraded_to.min(known)))
}

/// Sends plain text. Unlike those of a parameterised call, its `SET` options outlast it.
pub(super) async fn send_text(client: &mut Client, text: &str) -> Result<Results, Error> {
    client.simple_query(text).await?.into_results().await
}
