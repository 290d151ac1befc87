//! The SQL Server store for [`idempotency_guard`]: keys, the inbox and the outbox on SQL Server
//! 2016 or later, or on Azure SQL Database.
//!
//! **This store has not yet been run on a real server.** Its statements parse under Microsoft's
//! 2016 grammar, and its driver code is tested against a scripted peer, but no test so far has
//! executed its SQL. Before you rely on it, set `SQLSERVER_URL` to a scratch database and run
//! `cargo test -p server-tests --test sqlserver` in the repository.
//!
//! ```no_run
//! use idempotency_guard::IdempotencyLayer;
//! use idempotency_guard_sqlserver::SqlServerStore;
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let store = SqlServerStore::connect("sqlserver://app:secret@db.example.com/shop").await?;
//! let guard = IdempotencyLayer::new(store);
//! # Ok(()) }
//! ```
//!
//! # Connecting
//!
//! | From | Example |
//! | --- | --- |
//! | A URL | `sqlserver://app:secret@host:1433/shop?ca_file=/etc/ssl/db.pem` |
//! | An ADO.NET string | `Server=tcp:host,1433;Database=shop;User Id=app;Password=secret` |
//! | A JDBC string | `jdbc:sqlserver://host:1433;databaseName=shop;user=app;password=secret` |
//! | A [`tiberius::Config`] | [`SqlServerStore::from_config`], as for a client certificate |
//!
//! | URL option | Default | Meaning |
//! | --- | --- | --- |
//! | `encrypt` | `true` | `strict` starts with TLS, `false` encrypts only the login, and `DANGER_PLAINTEXT` nothing |
//! | `ca_file` | | An authority to trust besides the system's |
//! | `hostname_in_certificate` | The host | The name that the certificate must hold |
//! | `trust_server_certificate` | `false` | Accepts any certificate, and so any impostor |
//! | `application_name` | The driver's | The name in the server's list of sessions |
//! | `failover_partner` | | A mirror to try when the server refuses or is silent |
//! | `multi_subnet_failover` | `false` | Tries all of a host's addresses at once |
//!
//! With `encrypt=false` the certificate is checked only if another setting asks for that. A
//! setting that the store cannot honour is refused by name, and a named instance needs its port.
//! Connections open on first use, follow Azure's redirects and recover after a restart or a
//! failover. The driver logs whole rows at the `TRACE` level: keep the `tiberius` target above
//! that.
//!
//! [`SqlServerStoreBuilder`] has the timeout (5 s), the pool's size (16), the schema (`dbo`), the
//! table prefix (`idempotency_`), `auto_migrate` (on), `root_certificate`, and sources for
//! passwords and Entra tokens that rotate. Once the tables exist, the login needs only `SELECT`,
//! `INSERT`, `UPDATE` and `DELETE` on them.
//!
//! # If your program uses rustls
//!
//! tiberius always turns on rustls's `aws_lc_rs` provider. If `ring` is on too, your own
//! `ClientConfig::builder()` panics unless you have chosen one. The store works with either, or
//! with neither chosen.
//!
//! ```
//! // At the start of `main`. An error means that a provider has been chosen already.
//! let _ = rustls::crypto::ring::default_provider().install_default();
//! let builder = rustls::ClientConfig::builder();
//! ```
//!
//! # In your transaction
//!
//! ```no_run
//! use futures_util::io::{AsyncRead, AsyncWrite};
//! use http::Response;
//! use idempotency_guard::{BufferedBody, Idempotency};
//! use idempotency_guard_sqlserver::{SqlServerStore, tiberius::Client};
//!
//! async fn pay(
//!     store: &SqlServerStore,
//!     client: &mut Client<impl AsyncRead + AsyncWrite + Unpin + Send>,
//!     idempotency: &Idempotency,
//! ) -> Result<Response<BufferedBody>, Box<dyn std::error::Error + Send + Sync>> {
//!     client.begin_transaction().await?;
//!     let outcome = async {
//!         client.execute("INSERT INTO payments (amount) VALUES (@P1)", &[&1200]).await?;
//!         let response = Response::new("paid".to_owned());
//!         let response = store.complete_in(client, idempotency, response).await?;
//!         client.commit_transaction().await?;
//!         Ok(response)
//!     }
//!     .await;
//!     if outcome.is_err() {
//!         client.simple_query("IF @@TRANCOUNT > 0 ROLLBACK").await?.into_results().await?;
//!     }
//!     outcome
//! }
//! ```
//!
//! The driver has no transaction type that rolls back when dropped, so after an error roll back or
//! close the client yourself. [`save_step_in`](SqlServerStore::save_step_in),
//! [`mark_handled_in`](SqlServerStore::mark_handled_in),
//! [`enqueue_in`](SqlServerStore::enqueue_in) and [`first_seen_in`](SqlServerStore::first_seen_in)
//! work the same way. The relay finds a committed event at its next poll. Under `SNAPSHOT`
//! isolation, handle an update conflict (error 3960) as you would for your own rows. `enqueue_in`
//! and `mark_handled_in` change `@@IDENTITY`, so read your own ids with an `OUTPUT` clause.
//!
//! # Guarantees and limits
//!
//! - A write is committed before it is acknowledged, and deadlines follow the server's clock.
//!   Delayed durability, or a failover to an asynchronous replica, can lose the last commits, and
//!   with them a key or a webhook.
//! - A new key costs two round trips and a replay one. Up to 64 concurrent calls share a round trip
//!   and a commit.
//! - `READ_COMMITTED_SNAPSHOT` may be on or off. A deadlock victim is retried four times, within
//!   the timeout.
//! - An open transaction holds up only its own key, message or receipt, which application locks
//!   guard. A claim is written by `MERGE … WITH (HOLDLOCK)`. A new key gets its row just before,
//!   since that hint on a missing key would also wait for whoever holds the next one.
//! - Fetching, settling and purging messages take turns on one lock, which all instances and queues
//!   on these tables share. Enqueuing a new message does not take it. For more throughput, give the
//!   inbox and the outbox different table prefixes.
//! - A search by label looks at 10,000 messages for each page, so a page can be empty and still
//!   have a next one.
//!
//! In the repository, `docs/stores/sqlserver.md` has the keywords and the least grants,
//! `contributing/formats.md` the stored format, and `docs/limits.md` the limits.

mod address;
mod builder;
mod codec;
mod connection;
mod error;
mod keys;
mod queue;
mod statements;
mod store;
mod transaction;

pub use builder::SqlServerStoreBuilder;
pub use store::SqlServerStore;
/// The driver, at the version whose types this crate takes.
pub use tiberius;
