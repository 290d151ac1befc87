//! Finding the primary through Sentinel.
//!
//! The driver's own client logs in to the primary on every question, with a password that cannot
//! change, and gives one error for a primary that is down and for a name that is wrong.

use std::collections::HashMap;

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesOrdered;
use idempotency_guard::store::adapter::in_time;
use idempotency_guard::store::{StoreError, StoreErrorKind};
use parking_lot::Mutex;
use redis::{Role, Value, cmd, from_redis_value};

use super::open::Connection;
use super::server::Server;
use crate::error;

pub(crate) struct Sentinels {
    sentinels: Vec<Sentinel>,
    name: String,
    /// The settings for the primary, whose address the Sentinels supply.
    primary: Server,
}

struct Sentinel {
    server: Server,
    connection: Mutex<Option<Connection>>,
}

impl Sentinels {
    pub(crate) fn new(servers: Vec<Server>, name: String, primary: Server) -> Self {
        let sentinel = |server| Sentinel {
            server,
            connection: Mutex::default(),
        };
        Self {
            sentinels: servers.into_iter().map(sentinel).collect(),
            name,
            primary,
        }
    }

    /// Connects to the primary. The first Sentinel to name one may be out of date, so if that
    /// server fails, another Sentinel's is tried.
    pub(super) async fn connect(&self, timeout: Duration) -> Result<Connection, StoreError> {
        let first = self.primary(timeout).await?;
        let outcome = connect_to_primary(&first, timeout).await;
        if outcome.is_ok() {
            return outcome;
        }
        let questions = self.sentinels.iter().map(|each| self.ask(each, timeout));
        let mut named = join_all(questions).await.into_iter().flatten();
        match named.find(|server| server.address() != first.address()) {
            Some(other) => connect_to_primary(&other, timeout).await,
            None => outcome,
        }
    }

    /// Asks all the Sentinels at once, and returns the primary that the first in the URL names.
    pub(super) async fn primary(&self, timeout: Duration) -> Result<Server, StoreError> {
        let mut answers = FuturesOrdered::new();
        for sentinel in &self.sentinels {
            answers.push_back(self.ask(sentinel, timeout));
        }
        let mut failure = unavailable("there is no Sentinel");
        while let Some(answer) = answers.next().await {
            match answer {
                Ok(primary) => return Ok(primary),
                // A Sentinel that is down must not hide what another says about the settings.
                Err(_) if failure.kind() == StoreErrorKind::Config => {}
                Err(error) => failure = error,
            }
        }
        Err(failure)
    }

    async fn ask(&self, sentinel: &Sentinel, timeout: Duration) -> Result<Server, StoreError> {
        // A silent Sentinel must leave time to use the next one.
        let limit = timeout / 3;
        let reply = in_time(limit, sentinel.list_primaries(limit)).await?;
        let primaries: Vec<HashMap<String, String>> =
            from_redis_value(reply).map_err(|_| error::unexpected_reply())?;
        let Some(entry) = primaries
            .iter()
            .find(|entry| entry.get("name") == Some(&self.name))
        else {
            return Err(error::misconfigured(
                "Sentinel watches no primary under the name in the URL",
            ));
        };
        let field = |name| entry.get(name).ok_or_else(error::unexpected_reply);
        let is_down = field("flags")?
            .split(',')
            .any(|flag| matches!(flag, "s_down" | "o_down"));
        if is_down {
            return Err(unavailable("Sentinel says that the primary is down"));
        }
        let port = field("port")?
            .parse()
            .map_err(|_| error::unexpected_reply())?;
        Ok(self.primary.at(field("ip")?.clone(), port))
    }
}

impl Sentinel {
    /// The connection is kept only once it has answered, so one that breaks or stalls is replaced.
    async fn list_primaries(&self, timeout: Duration) -> Result<Value, StoreError> {
        let kept = self.connection.lock().take();
        let connection = match kept {
            Some(connection) => connection,
            None => self.server.connect(timeout).await?,
        };
        let reply = connection.send(cmd("SENTINEL").arg("MASTERS"), "").await;
        if reply.is_ok() {
            *self.connection.lock() = Some(connection);
        }
        reply.map_err(error::from_redis)
    }
}

async fn connect_to_primary(server: &Server, timeout: Duration) -> Result<Connection, StoreError> {
    // A Sentinel that is behind may name a server that is gone, which must leave time for the next.
    let limit = timeout / 2;
    let connection = in_time(limit, server.connect(limit)).await?;
    // Where the ACL denies `ROLE`, a replica still gives itself away by refusing the first write.
    let role = connection.send(&cmd("ROLE"), "").await;
    if let Ok(Ok(Role::Replica { .. })) = role.map(from_redis_value) {
        return Err(unavailable("the server that Sentinel names is a replica"));
    }
    Ok(connection)
}

fn unavailable(problem: &'static str) -> StoreError {
    StoreError::new(StoreErrorKind::Unavailable, problem)
}
