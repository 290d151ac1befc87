//! Wakes dispatchers when a user's transaction commits a message. Their own poll stays the
//! guarantee.

use std::convert::Infallible;
use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{Doorbell, StoreError, StoreErrorKind, Subscription};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::task::AbortHandle;
use tokio::time::sleep;
use tokio_postgres::types::Type;
use tokio_postgres::{AsyncMessage, Client};

use crate::connection::{Connector, Database};
use crate::error::driver;
use crate::values::column;

/// How often a store that cannot listen asks for news.
const PROBE_INTERVAL: Duration = Duration::from_millis(100);
/// How often the listening connection is tested, since a dead one is as quiet as an idle one.
const PING_INTERVAL: Duration = Duration::from_secs(30);
const RECONNECT_DELAY: Duration = Duration::from_secs(1);

/// Owns the watching task, which starts with the first subscription and ends with the store.
pub(crate) struct Waker {
    watcher: Arc<Watcher>,
    task: Mutex<Option<AbortHandle>>,
}

struct Watcher {
    database: Arc<Database>,
    /// Where to `LISTEN`, if anywhere.
    connector: Option<Arc<Connector>>,
    doorbell: Doorbell,
    queues: Mutex<Vec<String>>,
}

impl Waker {
    pub(crate) fn new(database: Arc<Database>, connector: Option<Arc<Connector>>) -> Self {
        let watcher = Watcher {
            database,
            connector,
            doorbell: Doorbell::default(),
            queues: Mutex::default(),
        };
        Self {
            watcher: Arc::new(watcher),
            task: Mutex::default(),
        }
    }

    pub(super) fn ring(&self, queue: &str) {
        self.watcher.doorbell.ring(queue);
    }

    pub(super) fn subscribe(&self, queue: &str) -> Subscription {
        let subscription = self.watcher.doorbell.subscribe(queue);
        {
            let mut queues = self.watcher.queues.lock();
            if !queues.iter().any(|known| known == queue) {
                queues.push(queue.to_owned());
            }
        }
        self.ensure_running();
        subscription
    }

    /// A subscription may be made outside a runtime, or outlive one, so each fetch calls this too.
    pub(super) fn ensure_running(&self) {
        let mut task = self.task.lock();
        if task.as_ref().is_none_or(AbortHandle::is_finished)
            && !self.watcher.queues.lock().is_empty()
            && let Ok(runtime) = Handle::try_current()
        {
            *task = Some(runtime.spawn(self.watcher.clone().run()).abort_handle());
        }
    }
}

impl Drop for Waker {
    fn drop(&mut self) {
        if let Some(task) = self.task.get_mut() {
            task.abort();
        }
    }
}

impl Watcher {
    async fn run(self: Arc<Self>) {
        loop {
            let Err(error) = match &self.connector {
                Some(connector) => self.listen(connector).await,
                None => self.keep_probing().await,
            };
            tracing::debug!(%error, "cannot watch for commits, so dispatchers rely on their poll");
            sleep(RECONNECT_DELAY).await;
        }
    }

    async fn listen(&self, connector: &Connector) -> Result<Infallible, StoreError> {
        // This settles the schema's name, and gives statements the first connection of a role
        // that is allowed few.
        self.database.ensure_prepared().await?;
        let (client, mut connection) = self.database.in_time(connector.connect()).await?;
        let our_schema = self.database.schema.render("{schema}.");
        let receive = async {
            while let Some(message) = poll_fn(|cx| connection.poll_message(cx)).await {
                if let AsyncMessage::Notification(notification) = message.map_err(driver)?
                    && let Some(queue) = notification.payload().strip_prefix(&our_schema)
                {
                    self.doorbell.ring(queue);
                }
            }
            Err(StoreError::new(
                StoreErrorKind::Unavailable,
                "the listening connection closed",
            ))
        };
        tokio::select! {
            outcome = receive => outcome,
            outcome = self.keep_listening(&client) => outcome,
        }
    }

    async fn keep_listening(&self, client: &Client) -> Result<Infallible, StoreError> {
        let statement = self
            .database
            .schema
            .render(named_sql!("statements.sql", "listen"));
        loop {
            self.database
                .in_time(async { client.batch_execute(&statement).await.map_err(driver) })
                .await?;
            // This finds what was committed while nobody listened.
            self.probe().await?;
            sleep(PING_INTERVAL).await;
        }
    }

    async fn keep_probing(&self) -> Result<Infallible, StoreError> {
        loop {
            sleep(PROBE_INTERVAL).await;
            self.probe().await?;
        }
    }

    async fn probe(&self) -> Result<(), StoreError> {
        let queues = self.queues.lock().clone();
        for row in self
            .database
            .query(
                named_sql!("statements.sql", "waiting"),
                &[(&queues, Type::TEXT_ARRAY)],
            )
            .await?
        {
            self.doorbell.ring(column(&row, 0)?);
        }
        Ok(())
    }
}
