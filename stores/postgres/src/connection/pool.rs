//! A pool that only the store uses, so that busy handlers cannot keep it from renewing their
//! leases.
//!
//! It is not a general pool, for two reasons. A connection whose caller has timed out keeps its
//! slot for as long as the server works on its statement, so that backends never pile up. And when
//! the server refuses a further connection, callers wait for one that is open.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Weak};
use std::time::Duration;

use idempotency_guard::store::adapter::named_sql;
use idempotency_guard::store::{StoreError, StoreErrorKind};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};
use tokio_postgres::types::Type;

use super::session::{Session, Source};
use crate::error::{driver, is_connection_limit};
use crate::schema::Schema;
use crate::values::{TypedValues, scalar};

/// How long a slot stays unused after the server has refused a connection for it.
const REFUSED_PAUSE: Duration = Duration::from_secs(1);
/// How long an abandoned statement has to end by itself, before the server is asked about it.
const ABANDONED_GRACE: Duration = Duration::from_millis(250);
/// How long to wait before asking again.
const ABANDONED_PAUSE: Duration = Duration::from_secs(1);

pub(super) struct Pool {
    source: Source,
    schema: Arc<Schema>,
    timeout: Duration,
    /// One for each connection that may be in use. A new one is opened only if none is idle.
    slots: Arc<Semaphore>,
    /// Taking the latest first lets a quiet store get by with few warm connections.
    idle: Mutex<Vec<Session>>,
    /// Has a clone for each connection that is open or being opened.
    open: Arc<()>,
    /// Held while asking the server about an abandoned statement, on one further connection.
    asking: Arc<tokio::sync::Mutex<()>>,
    /// As in [`Source::open`].
    pub(super) cancelled_waits: Arc<AtomicU64>,
}

impl Pool {
    pub(super) fn new(source: Source, schema: Arc<Schema>, timeout: Duration, size: usize) -> Self {
        Self {
            source,
            schema,
            timeout,
            slots: Arc::new(Semaphore::new(size)),
            idle: Mutex::default(),
            open: Arc::default(),
            asking: Arc::default(),
            cancelled_waits: Arc::default(),
        }
    }

    /// A connection to a database whose tables are usable. The caller sets the time limit.
    pub(super) async fn borrow(self: &Arc<Self>) -> Result<Borrowed<'_>, StoreError> {
        loop {
            let slot = self.slots.clone().acquire_owned().await;
            let slot = slot.expect("the semaphore is never closed");
            if let Some(session) = self.take_idle() {
                return Ok(Borrowed::new(self, session, slot));
            }
            match Box::pin(self.open()).await {
                Ok(session) => return Box::pin(Borrowed::new(self, session, slot).prepare()).await,
                Err(error) if is_connection_limit(&error) && Arc::strong_count(&self.open) > 1 => {
                    tracing::debug!(%error, "waiting for a connection that is already open");
                    tokio::spawn(async {
                        sleep(REFUSED_PAUSE).await;
                        drop(slot);
                    });
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn take_idle(&self) -> Option<Session> {
        let mut idle = self.idle.lock();
        idle.retain(|session| !session.client.is_closed());
        idle.pop()
    }

    async fn open(&self) -> Result<Session, StoreError> {
        let open = self.open.clone();
        Ok(Session {
            client: self.source.open(&self.cancelled_waits).await?,
            read_committed: false,
            is_reused: false,
            _open: open,
        })
    }

    /// What broke one connection has most likely broken the others.
    pub(super) fn close_idle(&self) {
        self.idle.lock().clear();
    }

    /// Whether the server that a new connection reaches has been running a statement for `age`.
    async fn is_still_running(&self, age: Duration) -> Result<bool, StoreError> {
        let client = self.source.open(&self.cancelled_waits).await?;
        let statement = self
            .schema
            .render(named_sql!("statements.sql", "still_running"));
        let parameters: &TypedValues = &[(&age.as_secs_f64(), Type::FLOAT8)];
        let rows = client.query_typed(&statement, parameters).await;
        scalar(&rows.map_err(driver)?)
    }
}

/// A connection in use. If it is dropped before `finish`, its statement may still be running.
pub(super) struct Borrowed<'a> {
    pool: &'a Arc<Pool>,
    loan: Option<Loan>,
}

struct Loan {
    session: Session,
    slot: OwnedSemaphorePermit,
    since: Instant,
}

impl<'a> Borrowed<'a> {
    fn new(pool: &'a Arc<Pool>, session: Session, slot: OwnedSemaphorePermit) -> Self {
        let loan = Some(Loan {
            session,
            slot,
            since: Instant::now(),
        });
        Self { pool, loan }
    }

    /// Checks the tables on a new connection. A migration can be abandoned like any statement.
    async fn prepare(mut self) -> Result<Self, StoreError> {
        match self.pool.schema.prepare(&self.session().client).await {
            Ok(read_committed) => {
                if let Some(loan) = &mut self.loan {
                    loan.session.read_committed = read_committed;
                }
                Ok(self)
            }
            Err(error) => {
                self.finish(Some(&error));
                Err(error)
            }
        }
    }

    pub(super) fn session(&self) -> &Session {
        let loan = self.loan.as_ref();
        &loan.expect("only `finish` and `drop` end the loan").session
    }

    /// Gives the connection back, unless there was an error, which may have left a transaction
    /// open.
    pub(super) fn finish(mut self, error: Option<&StoreError>) {
        let Some(mut loan) = self.loan.take() else {
            return;
        };
        match error.map(StoreError::kind) {
            None => {
                loan.session.is_reused = true;
                self.pool.idle.lock().push(loan.session);
            }
            Some(StoreErrorKind::Unavailable | StoreErrorKind::Schema) => self.pool.close_idle(),
            Some(_) => drop(loan.session),
        }
        drop(loan.slot);
    }
}

impl Drop for Borrowed<'_> {
    fn drop(&mut self) {
        let Some(loan) = self.loan.take() else {
            return;
        };
        // A long wait means a timeout rather than a caller who left.
        if loan.since.elapsed() >= self.pool.timeout / 2 {
            self.pool.close_idle();
        }
        if let Ok(runtime) = Handle::try_current() {
            runtime.spawn(loan.close_when_ended(Arc::downgrade(self.pool)));
        }
    }
}

impl Loan {
    /// Keeps the slot until the abandoned statement has ended, or its server is out of use.
    ///
    /// Closing the connection would not end a commit that waits for a standby. Cancelling would,
    /// but that makes the commit visible without its copy, and a retry would then acknowledge it.
    async fn close_when_ended(self, pool: Weak<Pool>) {
        tokio::select! {
            _ = self.session.client.batch_execute("") => {}
            () = until_not_running(pool, self.since) => {}
        }
    }
}

/// A server that has vanished answers as little as one that waits, so a new connection asks.
async fn until_not_running(pool: Weak<Pool>, since: Instant) {
    sleep(ABANDONED_GRACE).await;
    while let Some(asking) = pool.upgrade().map(|pool| pool.asking.clone()) {
        let _asking = asking.lock().await;
        let Some(pool) = pool.upgrade() else {
            return;
        };
        // The statement may have reached the server some time after the loan began.
        let question = pool.is_still_running(since.elapsed() / 2);
        if let Ok(Ok(false)) = timeout(pool.timeout, question).await {
            return;
        }
        drop(pool);
        sleep(ABANDONED_PAUSE).await;
    }
}
