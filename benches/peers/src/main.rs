//! Serves the `testbed` example's benchmark routes behind another library, or behind `none`. The
//! `compare` benchmark runs it.

mod ledger;
#[path = "../../../examples/testbed/payments.rs"]
mod payments;
mod steps;

use std::sync::Arc;
use std::time::Duration;

use axum::routing::{get, post};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use clap::Parser;
use cratestack_axum::idempotency as cratestack;

type Error = Box<dyn std::error::Error>;

/// The connections of each pool, as in the testbed's ledger.
const POOL_SIZE: u32 = 16;

#[derive(Parser)]
struct Flags {
    #[arg(long)]
    port: u16,
    #[arg(long)]
    store: String,
    #[arg(long)]
    library: String,
}

async fn guarded(
    routes: Router,
    Flags {
        store: url,
        library,
        ..
    }: &Flags,
) -> Result<Router, Error> {
    use idempotent::middleware::IdempotencyLayer;

    Ok(match (library.as_str(), url.split(':').next()) {
        ("none", _) => routes,
        ("dbos", Some("postgres")) => steps::routes(url).await?,
        ("idempotent", Some("memory")) => routes.layer(IdempotencyLayer::new(
            idempotent::memory::MemoryStore::builder().try_build()?,
        )),
        ("idempotent", Some("redis")) => {
            let store = idempotent::valkey::ValkeyStore::with_url(url.as_str()).prefix("prod");
            routes.layer(IdempotencyLayer::new(store.try_build().await?))
        }
        ("cratestack", Some("redis")) => routes.layer(cratestack_layer(
            cratestack_redis::RedisIdempotencyStore::open(url.as_str(), "prod")?,
        )),
        ("cratestack", Some("postgres")) => {
            let pool = sqlx::pool::PoolOptions::new()
                .max_connections(POOL_SIZE)
                .connect(url)
                .await?;
            let store = cratestack_sqlx::SqlxIdempotencyStore::new(pool);
            store.ensure_schema().await?;
            routes.layer(cratestack_layer(store))
        }
        _ => return Err(format!("{library} has no such store").into()),
    })
}

fn cratestack_layer(store: impl cratestack::IdempotencyStore) -> cratestack::IdempotencyLayer {
    let day = Duration::from_secs(24 * 60 * 60);
    cratestack::IdempotencyLayer::new(Arc::new(store), day)
        .with_principal_fingerprint(|_| "everyone".into())
}

#[tokio::main]
async fn main() -> Result<(), Error> {
    let flags = Flags::parse();
    let mut routes = Router::new().route("/payments", post(payments::pay));
    if flags.store.starts_with("postgres") {
        routes = routes.merge(ledger::routes(&flags.store).await?);
    }
    let counts = async || {
        let payments = payments::count() + steps::count();
        Json(serde_json::json!({ "payments": payments }))
    };
    let app = guarded(routes, &flags)
        .await?
        .route("/counts", get(counts))
        .route("/health", get(async || {}))
        .with_state(());
    let listener = tokio::net::TcpListener::bind(("127.0.0.1", flags.port)).await?;
    Ok(axum::serve(
        listener.tap_io(|socket| drop(socket.set_nodelay(true))),
        app,
    )
    .await?)
}
