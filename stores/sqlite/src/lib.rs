//! The SQLite store for `idempotency-guard`: durable, with no server, and safe for several
//! processes on one file.
//!
//! ```no_run
//! use idempotency_guard::IdempotencyLayer;
//! use idempotency_guard_sqlite::SqliteStore;
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let store = SqliteStore::connect("sqlite:app.db").await?;
//! let guard = IdempotencyLayer::new(store.clone());
//! # Ok(()) }
//! ```
//!
//! The same value serves the inbox and the outbox. SQLite is compiled in.
//!
//! # Options
//!
//! [`SqliteStore::builder`] takes a URL, and [`SqliteStore::from_opener`] your own way of opening
//! connections.
//!
//! | Option | Default | |
//! | --- | --- | --- |
//! | [`timeout`](SqliteStoreBuilder::timeout) | 5 s | Bounds each call, with its wait for the write lock |
//! | [`table_prefix`](SqliteStoreBuilder::table_prefix) | `idempotency_` | SQLite has no schemas, so this alone names the tables |
//! | [`auto_migrate`](SqliteStoreBuilder::auto_migrate) | On | When off, apply [`SqliteStore::migration_sql`] yourself |
//!
//! # Guarantees
//!
//! - The file is put in WAL mode, and the store commits with `synchronous = FULL`. An acknowledged
//!   write survives a crash or a power cut.
//! - Processes on one machine can share the file, and can create it at the same time. WAL does not
//!   work over a network file system. Deadlines use the machine's wall clock, so a step forward
//!   ends leases early.
//! - SQLite runs on up to four threads of the store's own, never on the async runtime.
//! - Concurrent writes share one commit, and one that fails does not fail the others.
//! - Replays, duplicates, lookups and idle polls write nothing and do not wait for the write lock.
//! - Tables newer than this release are refused when a connection opens, and fail the health check.
//! - If one of its files is deleted or replaced while the store has it open, every call fails.
//! - A damaged row is an error. A fetch or a listing skips a damaged message and logs its sequence.
//!
//! # In your transaction
//!
//! If your data is in the same file, [`complete_in`](SqliteStore::complete_in),
//! [`save_step_in`](SqliteStore::save_step_in), [`mark_handled_in`](SqliteStore::mark_handled_in),
//! [`enqueue_in`](SqliteStore::enqueue_in) and [`first_seen_in`](SqliteStore::first_seen_in) commit
//! with your rows. They are as durable as your connection's `synchronous` setting, which is `FULL`
//! unless you lower it.
//!
//! ```no_run
//! use std::error::Error;
//!
//! use http::Response;
//! use idempotency_guard::{BufferedBody, Idempotency};
//! use idempotency_guard_sqlite::SqliteStore;
//! use idempotency_guard_sqlite::rusqlite::{Connection, TransactionBehavior};
//!
//! // Call this inside `tokio::task::spawn_blocking`.
//! fn charge(
//!     store: &SqliteStore,
//!     connection: &mut Connection,
//!     idempotency: &Idempotency,
//! ) -> Result<Response<BufferedBody>, Box<dyn Error + Send + Sync>> {
//!     let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
//!     transaction.execute("INSERT INTO charges (cents) VALUES (?1)", [500])?;
//!     let response = Response::new("charged".to_owned());
//!     let response = store.complete_in(&transaction, idempotency, response)?;
//!     transaction.commit()?;
//!     Ok(response)
//! }
//! ```
//!
//! Begin with `Immediate`: a deferred transaction that has read fails on its first write if the
//! store has committed since. A handler's own write waits for the store's commits, so keep a busy
//! timeout (rusqlite's default is 5 s).
//!
//! With the feature `sqlx` (0.9) or `sqlx08`, each method has a twin that takes a transaction of
//! sqlx: `store.complete_in_async(&mut transaction, &idempotency, response).await?`. Begin that one
//! with `pool.begin_with("BEGIN IMMEDIATE")`.
//!
//! # Long transactions
//!
//! SQLite has one write lock for the whole file. While your transaction holds it, the store cannot
//! write:
//!
//! | Call | While the lock is held |
//! | --- | --- |
//! | A replay, a duplicate of a running request, a duplicate webhook | Answered as usual |
//! | A new key, a new webhook, a fetch that has work | Waits, and fails after `timeout` with nothing stored |
//! | The retry of a failed request | Waits, and is answered as in progress shortly before `timeout` |
//! | A takeover of an abandoned key | Answered as in progress |
//! | Saving a response or a step, settling a message | Keeps its lease, and is repeated until the lock is free |
//! | Renewing a lease | Keeps the lease |
//!
//! An owner that has been locked out for 50 ms extends its lease in a second file, `PATH-leases`,
//! which every process checks before a takeover. So a long transaction does not make a request or a
//! message run twice. These risks remain:
//!
//! - A lease under about 100 ms can end before it is extended.
//! - Every process must be able to create and write `PATH-leases`, and `health` fails if it cannot.
//!   The file gets the database's mode. It holds only digests, ids and owner tokens, and is not
//!   opened through your opener. It needs no backup, and can be deleted while no process uses the
//!   store. A damaged one is replaced, and takeovers then wait for one lease.
//! - A transaction that outlasts a key's lease and its retention together lets the key expire.
//! - A response that waits for the lock is only in memory. If its process dies, the retry runs as a
//!   recovery.
//! - A process that is frozen while it writes holds the lock until it continues or dies.
//!
//! `contributing/formats.md` in the repository has the stored format, and `docs/limits.md` the
//! limits.

mod builder;
mod database;
mod db;
mod error;
mod extensions;
mod files;
mod keys;
mod maintenance;
mod notifier;
mod queue;
mod session;
mod sql;
mod store;
mod time;
mod transaction;
mod value;
mod wal;
mod workers;

pub use builder::SqliteStoreBuilder;
/// The driver whose connections and transactions this crate takes. Cargo picks the version from
/// 0.32 to 0.43 that shares a `libsqlite3-sys` with the rest of your build.
pub use rusqlite;
pub use store::SqliteStore;
#[cfg(any(feature = "sqlx", feature = "sqlx08"))]
pub use transaction::AsyncTransaction;
