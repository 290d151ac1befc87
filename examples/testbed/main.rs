//! A server for black-box checks and benchmarks. Request headers and payload members steer its
//! handlers.
//!
//! ```sh
//! cargo run --release --example testbed -- --port 8080 --store memory
//! ```

mod echo;
mod ledger;
mod payments;
mod senders;
mod steps;
#[path = "../support/mod.rs"]
mod support;
mod webhooks;

use std::time::Duration;

use axum::http::{Method, StatusCode};
use axum::routing::{any, get, post};
use axum::serve::ListenerExt;
use axum::{Json, Router};
use clap::Parser;
use idempotency_guard::admin::{Access, Admin};
use idempotency_guard::store::{Cleanup, KeyStore};
use idempotency_guard::{ConcurrentPolicy, ConfigError, IdempotencyLayer, RouteOptions};
use tokio::net::TcpListener;

const DRAIN_TIME: Duration = Duration::from_secs(30);

#[derive(Parser)]
struct Flags {
    /// The port to listen on, at 127.0.0.1
    #[arg(long, default_value_t = 8080)]
    port: u16,
    /// memory, sqlite:PATH, redis://…, postgres://…, or none for no layer and no inbox
    #[arg(long, default_value = "memory")]
    store: String,
    /// The claim TTL, and the dispatcher's lease
    #[arg(long, value_parser = milliseconds)]
    claim_ttl_ms: Option<Duration>,
    /// The response TTL
    #[arg(long, value_parser = milliseconds)]
    response_ttl_ms: Option<Duration>,
    /// How long a duplicate waits; 0 rejects it
    #[arg(long, value_parser = milliseconds)]
    wait_ms: Option<Duration>,
    /// The dispatcher's first retry delay
    #[arg(long, value_parser = milliseconds)]
    retry_base_ms: Option<Duration>,
    /// The time between the store's sweeps
    #[arg(long, value_parser = milliseconds)]
    cleanup_ms: Option<Duration>,
    /// Receive webhooks, but run no dispatcher
    #[arg(long)]
    no_dispatch: bool,
    /// The most messages of one tenant that the dispatcher runs at once
    #[arg(long)]
    max_per_tenant: Option<usize>,
    /// Acknowledge Stripe's test-mode events, and hand them to no handler
    #[arg(long)]
    stripe_live_only: bool,
    /// Give the provider `spare` the two logging handlers too
    #[arg(long)]
    spare_handlers: bool,
}

fn milliseconds(text: &str) -> Result<Duration, std::num::ParseIntError> {
    text.parse().map(Duration::from_millis)
}

fn guard(store: impl KeyStore, flags: &Flags) -> Result<IdempotencyLayer, ConfigError> {
    let by_account = RouteOptions::new()
        .scope(|request| Some(request.headers.get("x-account")?.to_str().ok()?.into()));
    let selective = RouteOptions::new()
        .fingerprint_fields(["amount", "currency"])
        .fingerprint_query(["version"]);
    let mut builder = IdempotencyLayer::builder(store)
        .key_prefix("prod:")
        .route(Method::POST, "/required", RouteOptions::new().require_key())
        .route(Method::POST, "/scoped", by_account)
        .route(Method::POST, "/merchants/{id}/payments", selective);
    if let Some(ttl) = flags.claim_ttl_ms {
        builder = builder.claim_ttl(ttl);
    }
    if let Some(ttl) = flags.response_ttl_ms {
        builder = builder.response_ttl(ttl);
    }
    if let Some(interval) = flags.cleanup_ms {
        builder = builder.cleanup(Cleanup::new().interval(interval));
    }
    if let Some(wait) = flags.wait_ms {
        builder = builder.concurrent_policy(if wait.is_zero() {
            ConcurrentPolicy::Reject
        } else {
            ConcurrentPolicy::Wait(wait)
        });
    }
    builder.build()
}

async fn serve(app: Router, port: u16) -> std::io::Result<()> {
    let counts = async || {
        let payments = payments::count() + steps::count();
        Json(serde_json::json!({ "payments": payments, "webhooks": webhooks::count() }))
    };
    let app = app
        .route("/runs/{id}", get(echo::runs))
        .route("/handled", get(webhooks::handled));
    let listener = TcpListener::bind(("127.0.0.1", port))
        .await?
        .tap_io(|socket| drop(socket.set_nodelay(true)));
    // `with_state` builds the routes once, instead of once for each connection.
    let app = app.route("/counts", get(counts)).with_state(());
    axum::serve(listener, app)
        .with_graceful_shutdown(support::stop_signal())
        .await
}

#[tokio::main]
async fn main() -> Result<(), support::Error> {
    let flags = Flags::parse();
    let mut app = Router::new()
        .route("/payments", post(payments::pay))
        .route("/steps", post(steps::checkout))
        .route("/echo", any(echo::echo))
        .route("/echo/", any(echo::echo))
        .route("/echo/{*rest}", any(echo::echo))
        .route("/required", post(echo::echo))
        .route("/scoped", post(echo::echo))
        .route("/merchants/{id}/payments", post(echo::echo));
    if flags.store == "none" {
        return Ok(serve(app.route("/health", get(async || {})), flags.port).await?);
    }

    let store = if flags.store.starts_with("postgres") {
        let store = idempotency_guard_postgres::PostgresStore::connect(&flags.store).await?;
        app = app.merge(ledger::routes(store.clone(), &flags.store)?);
        std::sync::Arc::new(store)
    } else {
        support::open_store(&flags.store).await?
    };
    let guard = guard(store.clone(), &flags)?;
    let inbox = webhooks::inbox(store, &flags)?;
    let dispatcher = (!flags.no_dispatch).then(|| inbox.dispatcher().start());
    let admin = Admin::new(async |_| Access::Full)
        .queue(inbox.queue())
        .keys(guard.clone())
        .router("/admin")?;
    let checked = guard.clone();
    let health = async move || {
        checked
            .health()
            .await
            .map_err(|_| StatusCode::SERVICE_UNAVAILABLE)
    };

    serve(
        app.layer(guard.clone())
            .merge(inbox.router())
            .merge(admin)
            .route("/health", get(health)),
        flags.port,
    )
    .await?;
    if let Some(dispatcher) = dispatcher {
        tokio::time::timeout(DRAIN_TIME, dispatcher.drain()).await?;
    }
    Ok(guard.shutdown_handle().wait(DRAIN_TIME).await?)
}
