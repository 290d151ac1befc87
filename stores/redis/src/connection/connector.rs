//! Keeps one connection to Redis, and replaces it when it breaks, stalls or leads to the wrong
//! server.

use std::sync::Arc;
use std::time::Duration;

use idempotency_guard::store::adapter::in_time;
use idempotency_guard::store::{StoreError, StoreErrorKind};
use parking_lot::Mutex;
use redis::{ErrorKind, FromRedisValue, RedisError, RedisResult, ServerErrorKind, Value};
use tokio::runtime::Handle;
use tokio::time::{Instant, timeout};

use super::eviction::EvictionCheck;
use super::open::Connection;
use super::refusals::Refusals;
use super::script::Call;
use super::target::Target;
use crate::error;

/// The least time between two questions to Sentinel, or two rediscoveries of a cluster.
const REFRESH_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Connector {
    target: Target,
    timeout: Duration,
    current: Mutex<Option<Arc<Session>>>,
    /// Held while connecting. It has the last `Config` error of doing so, and when that came.
    connecting: tokio::sync::Mutex<Option<(Instant, StoreError)>>,
    refusals: Mutex<Refusals>,
    eviction: EvictionCheck,
}

struct Session {
    connection: Connection,
    next_refresh: Mutex<Instant>,
}

impl Session {
    async fn send(&self, call: &Call) -> RedisResult<Value> {
        let reply = self.connection.send(&call.command, &call.key).await;
        match reply {
            Err(error) if error.kind() == ErrorKind::Server(ServerErrorKind::NoScript) => {
                self.connection
                    .send(&call.with_source().command, &call.key)
                    .await
            }
            reply => reply,
        }
    }
}

impl Connector {
    pub(crate) fn new(target: Target, timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            target,
            timeout,
            current: Mutex::default(),
            connecting: tokio::sync::Mutex::default(),
            refusals: Mutex::default(),
            eviction: EvictionCheck::default(),
        })
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout
    }

    pub(crate) fn is_cluster(&self) -> bool {
        matches!(self.target, Target::Cluster(_))
    }

    /// Runs `call` within the timeout, and once more if the connection turns out to be stale.
    pub(crate) async fn run<T: FromRedisValue>(
        self: &Arc<Self>,
        call: &Call,
    ) -> Result<T, StoreError> {
        let attempts = async {
            match self.attempt(call).await {
                Err(error) if error.kind() == StoreErrorKind::Unavailable => {
                    self.attempt(call).await
                }
                outcome => outcome,
            }
        };
        in_time(self.timeout, attempts).await
    }

    /// Runs `call` once, for a caller that has its own timeout and retry.
    pub(crate) async fn attempt<T: FromRedisValue>(
        self: &Arc<Self>,
        call: &Call,
    ) -> Result<T, StoreError> {
        let session = self.session().await?;
        if self.target.uses_sentinel() {
            self.refresh_in_background(&session);
        }
        let mut detector = StallDetector {
            connector: self,
            session: &session,
            waiting_since: Some(Instant::now()),
        };
        let reply = session.send(call).await;
        detector.waiting_since = None;
        let reply = reply.map_err(|error| self.handle_error(&session, error))?;
        self.refusals.lock().record_accepted();
        // The driver's conversion errors quote the reply, which may hold a body.
        T::from_redis_value(reply).map_err(|_| error::unexpected_reply())
    }

    /// Replaces the connection if the error calls for it, and gives the error its kind.
    fn handle_error(self: &Arc<Self>, session: &Arc<Session>, error: RedisError) -> StoreError {
        let now = Instant::now();
        let reconnect = if error::refuses_writes(&error) {
            self.refusals.lock().record_refused(now)
        } else {
            error::is_disconnected(&error)
        };
        if reconnect {
            self.replace(session);
        }
        // Sentinel and a cluster lead to the primary sooner or later. A fixed address may never.
        let is_fixed_replica =
            matches!(self.target, Target::Standalone(_)) && error.code() == Some("READONLY");
        if is_fixed_replica && !self.refusals.lock().may_be_failover(now) {
            return error::misconfigured(
                "the server is a read-only replica; use the primary's address",
            );
        }
        error::from_redis(error)
    }

    async fn session(&self) -> Result<Arc<Session>, StoreError> {
        if let Some(session) = self.current.lock().clone() {
            return Ok(session);
        }
        Box::pin(self.connect_once()).await
    }

    /// Connects, unless another caller does so first.
    async fn connect_once(&self) -> Result<Arc<Session>, StoreError> {
        let arrived = Instant::now();
        let mut last_misconfiguration = self.connecting.lock().await;
        if let Some(session) = self.current.lock().clone() {
            return Ok(session);
        }
        // Callers that each found it out in turn would time out, which would look like an outage.
        if let Some((found_at, error)) = &*last_misconfiguration
            && *found_at > arrived
        {
            return Err(error.clone());
        }
        let outcome = self.connect().await;
        if let Err(error) = &outcome
            && error.kind() == StoreErrorKind::Config
        {
            *last_misconfiguration = Some((Instant::now(), error.clone()));
        }
        outcome
    }

    async fn connect(&self) -> Result<Arc<Session>, StoreError> {
        let connection = self.target.connect(self.timeout).await?;
        self.eviction.run(&connection, self.timeout / 4).await;
        let session = Arc::new(Session {
            connection,
            next_refresh: Mutex::new(Instant::now() + REFRESH_INTERVAL),
        });
        *self.current.lock() = Some(session.clone());
        Ok(session)
    }

    /// A cluster's connection stays in use until its successor is ready, since its other nodes may
    /// still work.
    fn replace(self: &Arc<Self>, session: &Arc<Session>) {
        if self.is_cluster() {
            self.refresh_in_background(session)
        } else {
            self.discard(session)
        }
    }

    fn is_current(&self, session: &Arc<Session>) -> bool {
        let current = self.current.lock();
        current
            .as_ref()
            .is_some_and(|current| Arc::ptr_eq(current, session))
    }

    fn discard(&self, session: &Arc<Session>) {
        self.current
            .lock()
            .take_if(|current| Arc::ptr_eq(current, session));
    }

    /// Looks for the primaries again, in the background, unless that was done a moment ago.
    fn refresh_in_background(self: &Arc<Self>, session: &Arc<Session>) {
        let now = Instant::now();
        let time_limit = self.timeout * 2;
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        {
            let mut next_refresh = session.next_refresh.lock();
            if now < *next_refresh {
                return;
            }
            *next_refresh = now + time_limit + REFRESH_INTERVAL;
        }
        let connector = self.clone();
        let session = session.clone();
        runtime.spawn(async move {
            let outcome = timeout(time_limit, connector.refresh(&session)).await;
            if let Ok(Err(error)) = outcome {
                tracing::debug!(%error, "could not look up the Redis primaries");
            }
            *session.next_refresh.lock() = Instant::now() + REFRESH_INTERVAL;
        });
    }

    /// A replaced primary accepts writes, all of which it will lose, until Sentinel demotes it. So
    /// Sentinel is asked even while calls succeed.
    async fn refresh(&self, session: &Arc<Session>) -> Result<(), StoreError> {
        let moved = self
            .target
            .may_have_moved(&session.connection, self.timeout)
            .await?;
        if !moved || !self.is_current(session) {
            return Ok(());
        }
        let outcome = self.connect().await;
        // The calls on the old connection would go on failing as an outage, and hide the cause.
        if matches!(&outcome, Err(error) if error.kind() == StoreErrorKind::Config) {
            self.discard(session);
        }
        outcome.map(drop)
    }
}

/// Gives up on a connection that left a call unanswered for most of its time. A timeout drops the
/// call, hence `Drop`.
struct StallDetector<'a> {
    connector: &'a Arc<Connector>,
    session: &'a Arc<Session>,
    waiting_since: Option<Instant>,
}

impl Drop for StallDetector<'_> {
    fn drop(&mut self) {
        if self
            .waiting_since
            .is_some_and(|since| since.elapsed() >= self.connector.timeout / 2)
        {
            self.connector.replace(self.session);
        }
    }
}
