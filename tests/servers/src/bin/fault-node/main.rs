//! One server of the fault harness in `tests/faults`. It notes everything that it does in a shared
//! journal.

mod checkout;
mod database;
mod journal;
mod watched;
mod watched_queue;
mod webhooks;
mod work;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use clap::Parser;
use idempotency_guard::admin::{Access, Admin};
use idempotency_guard::inbox::{Field, GenericHmac, Inbox};
use idempotency_guard::outbox::{Outbox, PublishError, Publisher};
use idempotency_guard::queue::{DispatchOptions, Handler, Message, RetryPolicy};
use idempotency_guard::store::{KeyStore, QueueStore, async_trait};
use idempotency_guard::{Idempotency, IdempotencyLayer};
use idempotency_guard_postgres::PostgresStore;
use idempotency_guard_redis::RedisStore;
use idempotency_guard_sqlite::SqliteStore;

use self::checkout::checkout;
use self::database::Database;
use self::journal::note;
use self::watched::{Defect, Watched};
use self::watched_queue::WatchedQueue;
use self::work::{Error, new_run, work};

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    port: u16,
    #[arg(long)]
    store: String,
    #[arg(long)]
    journal: PathBuf,
    #[arg(long)]
    lease_ms: u64,
    #[arg(long)]
    seed: u64,
    /// Breaks the store on purpose, to show that the harness notices.
    #[arg(long)]
    defect: Option<Defect>,
}

/// Has its effect outside any transaction, and now and then declines to.
async fn pay(idempotency: Idempotency) -> Response {
    if journal::one_in(30) {
        return StatusCode::BAD_GATEWAY.into_response();
    }
    let run = new_run();
    note(format_args!(
        "{} {} {run}",
        if idempotency.is_recovery() {
            "recovery"
        } else {
            "first"
        },
        idempotency.key()
    ));
    work().await;
    (StatusCode::CREATED, run).into_response()
}

/// Commits a ledger row, an event and the response together.
async fn order(
    State(database): State<Option<Arc<Database>>>,
    idempotency: Idempotency,
) -> Result<Response, StatusCode> {
    let database = database.ok_or(StatusCode::NOT_FOUND)?;
    let response = database
        .order(idempotency, new_run())
        .await
        .map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    if journal::one_in(30) {
        // A failure after the commit must not free the key.
        return Err(StatusCode::BAD_GATEWAY);
    }
    Ok(response)
}

struct ToJournal;

#[async_trait]
impl Publisher for ToJournal {
    async fn publish(&self, message: &Message) -> Result<(), PublishError> {
        work().await;
        note(format_args!(
            "published {}",
            String::from_utf8_lossy(message.payload())
        ));
        Ok(())
    }
}

async fn serve<S>(store: S, database: Option<Database>, flags: &Flags) -> Result<(), Error>
where
    S: KeyStore + QueueStore + Clone,
{
    let lease = Duration::from_millis(flags.lease_ms);
    let database = database.map(Arc::new);
    let retry = RetryPolicy::new()
        .max_retries(1000)
        .base_delay(Duration::from_millis(5))
        .max_delay(lease);
    let options = DispatchOptions::new()
        .lease(lease)
        .poll_interval(lease / 5)
        .retry(retry);
    let for_handler = database.clone();
    let inbox = Inbox::builder(WatchedQueue::new(store.clone(), flags.seed))
        .provider(
            GenericHmac::new("secret")?
                .event_id(Field::json("id"))
                .entity(Field::json("entity")),
        )
        .handler(Handler::new("apply", move |delivery| {
            webhooks::apply(for_handler.clone(), delivery)
        }))
        .handler(Handler::new("notify", webhooks::notify).event(webhooks::FRAGILE))
        .dispatch(options.clone())
        .build()?;
    let outbox = Outbox::builder(store.clone(), ToJournal)
        .dispatch(options)
        .build()?;
    let _running = (inbox.dispatcher().start(), outbox.relay().start());

    let guard = IdempotencyLayer::builder(Watched::new(store, flags.defect))
        .claim_ttl(lease)
        .build()?;
    let admin = Admin::new(async |_| Access::Full)
        .queue(inbox.queue())
        .keys(guard.clone())
        .router("/admin")?;
    let app = Router::new()
        .route("/pay", post(pay))
        .route("/order", post(order))
        .route("/checkout", post(checkout))
        .layer(guard)
        .merge(inbox.router())
        .merge(admin);
    Ok(axum::serve(
        tokio::net::TcpListener::bind(("127.0.0.1", flags.port)).await?,
        app.with_state(database),
    )
    .await?)
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let flags = Flags::parse();
    journal::open(&flags.journal, flags.seed)?;
    let url = &flags.store;
    if let Some(path) = url.strip_prefix("sqlite:") {
        let store = SqliteStore::connect(url).await?;
        serve(
            store.clone(),
            Some(Database::Sqlite(store, path.into())),
            &flags,
        )
        .await
    } else if url.starts_with("postgres") {
        let store = PostgresStore::connect(url).await?;
        serve(store.clone(), Some(Database::postgres(store, url)?), &flags).await
    } else {
        serve(RedisStore::connect(url).await?, None, &flags).await
    }
}
