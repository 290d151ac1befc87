//! The conformance suites and the transaction guarantees, on the server that `SQLSERVER_URL` names.

mod format;
pub(crate) mod grants;
mod keys;
mod messages;
pub(crate) mod operator;
pub(crate) mod schema;
mod steps;

use http::Response;
use idempotency_guard::outbox::Event;
use idempotency_guard::store::{Fetch, MessageId, Next, QueueStore, Settlement, WriteOutcome};
use idempotency_guard_sqlserver::tiberius::{AuthMethod, Config};
use idempotency_guard_sqlserver::{SqlServerStore, SqlServerStoreBuilder};
use test_support::PATIENCE;

use crate::attempts::{self, Client};
use crate::samples::MINUTE;

#[cfg(sqlserver)]
idempotency_guard::key_store_conformance!(key_store, async { (Tables::new().store(), ()) });
#[cfg(sqlserver)]
idempotency_guard::resume_conformance!(resume, async { (Tables::new().store(), ()) });
#[cfg(sqlserver)]
idempotency_guard::queue_store_conformance!(queue, async { (Tables::new().store(), ()) });
#[cfg(sqlserver)]
idempotency_guard::operator_conformance!(operator_cases, async { (Tables::new().store(), ()) });
#[cfg(sqlserver)]
idempotency_guard::rules_conformance!(rules, async { (Tables::new().store(), ()) });

const LEVELS: [&str; 3] = ["READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"];

/// One test's own tables, by their prefix.
struct Tables(String);

impl Tables {
    fn new() -> Self {
        Self(format!("t{:016x}_", fastrand::u64(..)))
    }

    fn store(&self) -> SqlServerStore {
        self.builder(&url()).build().unwrap()
    }

    fn builder(&self, url: &str) -> SqlServerStoreBuilder {
        SqlServerStore::builder(url)
            .schema("guard_tests")
            .table_prefix(&self.0)
            .timeout(PATIENCE)
    }

    /// Runs `statement`, in which `{}` stands for the schema and the prefix.
    async fn run(&self, statement: &str) {
        execute(
            &mut connect().await,
            &statement.replace("{}", &format!("guard_tests.{}", self.0)),
        )
        .await;
    }
}

fn url() -> String {
    std::env::var("SQLSERVER_URL").expect("SQLSERVER_URL was set when this test was built")
}

async fn connect() -> Client {
    let Ok(url) = url::Url::parse(&url()) else {
        return attempts::client(Config::from_ado_string(&url()).unwrap()).await;
    };
    let decode = |text| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8()
            .unwrap()
    };
    let mut config = Config::new();
    config.host(url.host_str().unwrap());
    config.port(url.port().unwrap_or(1433));
    config.database(decode(url.path().trim_start_matches('/')));
    config.authentication(AuthMethod::sql_server(
        decode(url.username()),
        decode(url.password().unwrap()),
    ));
    for (name, value) in url.query_pairs() {
        match (&*name, &*value) {
            ("trust_server_certificate", "true") => config.trust_cert(),
            ("ca_file", path) => config.trust_cert_ca(path),
            _ => {}
        }
    }
    attempts::client(config).await
}

async fn execute(client: &mut Client, statement: &str) {
    client
        .simple_query(statement)
        .await
        .unwrap()
        .into_results()
        .await
        .unwrap();
}

async fn begin(level: &str) -> Client {
    let mut client = connect().await;
    execute(
        &mut client,
        &format!("SET TRANSACTION ISOLATION LEVEL {level}"),
    )
    .await;
    client.begin_transaction().await.unwrap();
    client
}

fn paid() -> Response<String> {
    Response::new("paid".to_owned())
}

fn event(entity: &str, id: &str) -> Event {
    Event::new("order.placed", "{}").entity(entity).dedup_id(id)
}

/// Fetches and settles until the outbox has nothing to run.
async fn drain(store: &SqlServerStore) -> Vec<MessageId> {
    let fetch = Fetch::new("outbox", MINUTE, 1);
    let mut ids = Vec::new();
    while let Some(message) = store.fetch(&fetch).await.unwrap().pop() {
        let settlement = Settlement::new(
            message.id,
            fetch.owner,
            Next::Processed { retention: MINUTE },
            None,
        );
        assert_eq!(
            store.settle("outbox", &[settlement]).await.unwrap(),
            [WriteOutcome::Applied]
        );
        ids.push(message.id);
    }
    ids
}
