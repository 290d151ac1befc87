//! The PostgreSQL store for [`idempotency_guard`]: keys, the inbox and the outbox, in the database
//! that holds your own rows. It is tested on PostgreSQL 15, directly and behind PgBouncer.
//!
//! ```no_run
//! use idempotency_guard::IdempotencyLayer;
//! use idempotency_guard_postgres::PostgresStore;
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let store = PostgresStore::connect("postgres://app:secret@localhost/shop").await?;
//! let guard = IdempotencyLayer::new(store.clone());
//! # Ok(()) }
//! ```
//!
//! [`PostgresStore::from_pool`] connects the way your own pool does. [`PostgresStoreBuilder`] has
//! the timeout (5 s), the number of connections (8), the schema (`public`), the table prefix
//! (`idempotency_`), `auto_migrate` (on), `pgbouncer` (off), `root_certificate` and
//! `password_source`.
//!
//! # The URL
//!
//! It is read as `psql` reads it, together with the `PG…` variables, the password file, the service
//! file and the certificates in `~/.postgresql`. A parameter that the store cannot honour is
//! refused by name. The default `sslmode` is `verify-full` if the URL or the builder names the
//! authorities to trust. Otherwise it is `prefer`, which accepts any certificate or none.
//!
//! # In your transaction
//!
//! [`complete_in`](PostgresStore::complete_in), [`save_step_in`](PostgresStore::save_step_in),
//! [`mark_handled_in`](PostgresStore::mark_handled_in), [`enqueue_in`](PostgresStore::enqueue_in)
//! and [`first_seen_in`](PostgresStore::first_seen_in) commit with your rows. They take a
//! transaction of tokio-postgres or deadpool and, with a feature each, of sqlx, SeaORM or
//! diesel-async. [`PostgresTransaction`] lists them, and shows how to add another driver.
//!
//! ```no_run
//! use http::Response;
//! use idempotency_guard::{BufferedBody, Idempotency};
//! use idempotency_guard_postgres::{PostgresStore, tokio_postgres::Client};
//!
//! async fn pay(
//!     store: &PostgresStore,
//!     client: &mut Client,
//!     idempotency: &Idempotency,
//! ) -> Result<Response<BufferedBody>, Box<dyn std::error::Error + Send + Sync>> {
//!     let transaction = client.transaction().await?;
//!     transaction.execute("INSERT INTO payments (amount) VALUES ($1)", &[&1200]).await?;
//!     let response = Response::new("paid".to_owned());
//!     let response = store.complete_in(&transaction, idempotency, response).await?;
//!     transaction.commit().await?;
//!     Ok(response)
//! }
//! ```
//!
//! Under `REPEATABLE READ` or `SERIALIZABLE`, a lease that is renewed during your transaction makes
//! the call fail with SQLSTATE 40001. Run the transaction again, as for any serialization failure.
//!
//! # Guarantees
//!
//! - A write is committed before it is acknowledged, and deadlines follow the server's clock.
//!   Turning `synchronous_commit` off, or failing over to an asynchronous standby, can lose the
//!   last commits.
//! - The store has connections of its own, so handlers that hold all of yours cost nobody a lease.
//! - An open transaction holds up only its own key, message or receipt. Batches skip locked rows
//!   and do not deadlock.
//! - The store's own statements run under `READ COMMITTED`, whatever the database's default.
//! - Nothing is left in a session, not even a prepared statement, so a pooler may move each
//!   statement elsewhere.
//! - A commit of `enqueue_in` wakes relays through `NOTIFY`. Behind a pooler, or when the store was
//!   made from a pool, it asks for news every 100 ms instead. The dispatcher's poll is the
//!   guarantee.
//!
//! In the repository, `docs/stores/postgres.md` has every parameter and the least grants,
//! `contributing/formats.md` the stored format, and `docs/limits.md` the limits.

mod batch;
mod builder;
mod connection;
mod error;
mod keys;
mod libpq;
mod queue;
mod schema;
mod store;
mod text;
mod tls;
mod transaction;
mod values;

pub use builder::PostgresStoreBuilder;
pub use error::DriverError;
pub use store::PostgresStore;
pub use transaction::{Parameter, PostgresTransaction, Statement};
/// The drivers, in the versions that this store takes.
pub use {deadpool_postgres, tokio_postgres};
