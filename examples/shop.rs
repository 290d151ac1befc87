//! The whole program of `docs/guide.md`: payments that commit with their responses, Stripe's
//! webhooks and the operator page, all on PostgreSQL. Create the guide's two tables first.
//!
//! ```sh
//! DATABASE_URL=postgres://$USER@localhost/shop STRIPE_WEBHOOK_SECRET=whsec_demo \
//!     cargo run --example shop
//! ```

use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router, middleware};
use idempotency_guard::admin::{Access, Admin};
use idempotency_guard::inbox::{Inbox, Stripe};
use idempotency_guard::queue::{Delivery, Handler, HandlerError};
use idempotency_guard::{ConfigError, Idempotency, IdempotencyLayer};
use idempotency_guard_postgres::PostgresStore;
use idempotency_guard_postgres::deadpool_postgres::{Manager, Pool};
use idempotency_guard_postgres::tokio_postgres::NoTls;
use serde_json::json;
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let database = connect(&std::env::var("DATABASE_URL")?).await?;
    let guard = IdempotencyLayer::builder(database.store.clone())
        .require_key()
        .scope(account_of)
        .build()?;
    let inbox = inbox(database.clone(), &std::env::var("STRIPE_WEBHOOK_SECRET")?)?;
    let dispatcher = inbox.dispatcher().start();

    let payments = Router::new()
        .route("/payments", post(pay))
        .with_state(database);
    let app = protect(payments, guard.clone())
        .merge(inbox.router())
        .merge(operator_page(&inbox)?);

    let listener = TcpListener::bind("127.0.0.1:3000").await?;
    let stop = async { _ = tokio::signal::ctrl_c().await };
    axum::serve(listener, app)
        .with_graceful_shutdown(stop)
        .await?;

    // Wait for handlers whose clients have left, and then for webhooks that are being handled.
    let waited = guard.shutdown_handle().wait(Duration::from_secs(20)).await;
    dispatcher.drain().await;
    Ok(waited?)
}

#[derive(Clone)]
struct Account(String);

/// Stands in for your real authentication.
async fn authenticate(mut request: Request) -> Result<Request, StatusCode> {
    let account = match request.headers().get(header::AUTHORIZATION) {
        Some(token) if token == "Bearer alice-token" => "alice",
        Some(token) if token == "Bearer bob-token" => "bob",
        _ => return Err(StatusCode::UNAUTHORIZED),
    };
    request.extensions_mut().insert(Account(account.to_owned()));
    Ok(request)
}

fn account_of(request: &Parts) -> Option<String> {
    let account = request.extensions.get::<Account>()?;
    Some(account.0.clone())
}

fn protect(routes: Router, guard: IdempotencyLayer) -> Router {
    // The layer added last is outermost, so authentication runs first.
    routes
        .route_layer(guard)
        .route_layer(middleware::map_request(authenticate))
}

#[derive(Clone)]
struct Database {
    store: PostgresStore,
    pool: Pool,
}

async fn connect(url: &str) -> Result<Database, Box<dyn std::error::Error>> {
    let store = PostgresStore::connect(url).await?;
    let pool = Pool::builder(Manager::new(url.parse()?, NoTls)).build()?;
    Ok(Database { store, pool })
}

#[derive(serde::Deserialize)]
struct Payment {
    amount: i64,
}

async fn pay(
    State(database): State<Database>,
    idempotency: Idempotency,
    Json(payment): Json<Payment>,
) -> Response {
    match record_payment(&database, &idempotency, payment.amount).await {
        Ok(response) => response,
        Err(error) => {
            eprintln!("payment failed: {error}");
            StatusCode::SERVICE_UNAVAILABLE.into_response()
        }
    }
}

async fn record_payment(
    database: &Database,
    idempotency: &Idempotency,
    amount: i64,
) -> Result<Response, Box<dyn std::error::Error>> {
    let Database { store, pool } = database;
    let mut client = pool.get().await?;
    let transaction = client.transaction().await?;
    let insert = "INSERT INTO payments (amount) VALUES ($1) RETURNING id";
    let id: i64 = transaction.query_one(insert, &[&amount]).await?.get(0);

    let response = (StatusCode::CREATED, Json(json!({ "id": id }))).into_response();
    let response = store
        .complete_in(&transaction, idempotency, response)
        .await?;
    transaction.commit().await?;
    Ok(response.into_response())
}

async fn record_invoice(database: Database, delivery: Delivery) -> Result<(), HandlerError> {
    let event: serde_json::Value = delivery.json()?;
    let Some(invoice) = event["data"]["object"]["id"].as_str() else {
        return Err(HandlerError::permanent("the event has no invoice id"));
    };

    let Database { store, pool } = database;
    let mut client = pool.get().await?;
    let transaction = client.transaction().await?;
    let insert = "INSERT INTO paid_invoices (invoice) VALUES ($1)";
    transaction.execute(insert, &[&invoice]).await?;
    store.mark_handled_in(&transaction, &delivery).await?;
    transaction.commit().await?;
    Ok(())
}

fn inbox(database: Database, secret: &str) -> Result<Inbox, ConfigError> {
    let store = database.store.clone();
    let work = move |delivery| record_invoice(database.clone(), delivery);
    Inbox::builder(store)
        .provider(Stripe::new(secret)?)
        .handler(Handler::new("record-invoice", work).event("invoice.paid"))
        .build()
}

/// Stands in for your staff's real sign-in. It admits the user `ops` with the password `demo`.
async fn authorise(request: Parts) -> Access {
    match request.headers.get(header::AUTHORIZATION) {
        Some(credentials) if credentials == "Basic b3BzOmRlbW8=" => Access::Full,
        _ => {
            let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"operators\"")];
            Access::Challenge((StatusCode::UNAUTHORIZED, challenge).into_response())
        }
    }
}

fn operator_page(inbox: &Inbox) -> Result<Router, ConfigError> {
    Admin::new(authorise).queue(inbox.queue()).router("/admin")
}
