//! The Redis store for `idempotency-guard`. It holds idempotency keys and the inbox's messages on
//! one server, behind Sentinel or in a cluster, and needs Redis 7.0 or later.
//!
//! ```rust,no_run
//! use idempotency_guard_redis::RedisStore;
//!
//! #[tokio::main]
//! async fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let store = RedisStore::connect("redis://localhost").await?;
//!
//!     let url = "rediss+cluster://:password@localhost:7000,localhost:7001";
//!     let with_options = RedisStore::builder(url)
//!         .namespace("shop:")
//!         .root_certificate(std::fs::read("ca.pem")?)
//!         .build()?;
//!     Ok(())
//! }
//! ```
//!
//! Redis cannot commit together with your database, so this store has no shared transactions and no
//! transactional outbox.
//!
//! # URLs
//!
//! | Deployment | URL |
//! | --- | --- |
//! | One server | `redis://[user:password@]host[:6379][/database]`, or `redis+unix:///path` |
//! | Sentinel | `redis+sentinel://[user:password@]host[:26379],host…/name[/database]` |
//! | Cluster | `redis+cluster://[user:password@]host[:6379],host…` |
//!
//! Write `rediss` in place of `redis` for TLS, and percent-encode special characters in a password.
//! `valkey` and `valkeys` mean the same. In a Sentinel URL the hosts are the Sentinels, and the
//! credentials are the primary's. If the Sentinels need their own, add
//! `?sentinel_username=…&sentinel_password=…`.
//!
//! A parameter that the store cannot obey is refused by name. For such a setting, as for a client
//! certificate, build a client with the re-exported `redis` crate and pass it to
//! `RedisStore::from_client`, `from_sentinel_client` or `from_cluster_client`. Turn `TCP_NODELAY`
//! on in its TCP settings.
//!
//! # Options
//!
//! | Option | Default | Meaning |
//! | --- | --- | --- |
//! | `namespace` | `idempotency:` | The start of every Redis key's name |
//! | `timeout` | 5 s | The time for one call, connecting included |
//! | `root_certificate` | The system's roots | The authorities to trust, or the server's own certificate, in PEM |
//! | `danger_skip_certificate_check` | Off | Accepts any certificate |
//! | `password_source` | The URL's password | Gives the password for each new connection |
//!
//! TLS uses the process's default rustls provider. If there is none when a TLS, Sentinel or Cluster
//! store first connects, the store installs `ring`. To use another, install it before then.
//!
//! # Guarantees
//!
//! - Each change is one Lua script, which checks its owner and writes atomically. All deadlines use
//!   Redis's clock.
//! - A new key takes two round trips. A replay takes one and writes nothing. Concurrent calls share
//!   a script call, except for keys in a cluster, which are pipelined to their nodes.
//! - An operator reads a message in slices of 512 KiB, four at a time, and a fetch stops at the
//!   message that brings it to 4 MiB. So large payloads hold up other calls only while one is stored
//!   or leased.
//! - The store connects on first use. It connects again after a broken connection, a `READONLY` or
//!   `NOREPLICAS` reply or a call that timed out, and reloads its scripts after a restart or
//!   `SCRIPT FLUSH`.
//! - While it is in use it asks Sentinel for the primary once a second, and leaves a primary that
//!   has been replaced.
//! - At `maxmemory`, new keys and all incoming messages are refused as `Full`. Replays still work,
//!   a request that has a key can save its steps and its response or be retried, and queues drain.
//!   Those writes can pass the limit, so leave the machine some room.
//! - A record that is damaged, or has an unknown version, is an error for its own key only. Such a
//!   message is logged, left out of listings, and tried again each minute. It holds back its own
//!   entity's later messages and no others.
//!
//! # In a cluster
//!
//! Idempotency keys spread over all primaries, and stay available while their slots move. Each
//! queue lives in one slot, chosen by its name, so one primary's memory and speed bound it. While
//! that slot is moving, the queue's calls wait, and fail after a few seconds. Nothing is lost.
//!
//! # Expiry
//!
//! Redis expires idempotency keys by itself. Processed messages go, with their index entries, when
//! the dispatcher's cleanup purges them. A dispatcher finds other processes' messages by polling.
//!
//! `docs/stores/redis.md` in the repository has the URL's parameters and the least ACL, and says
//! what a restart, a failover or eviction can lose. `contributing/formats.md` has the stored
//! format.

mod builder;
mod connection;
mod error;
mod health;
mod keys;
mod queue;
mod store;
mod url;

pub use builder::RedisStoreBuilder;
/// The driver, for building a client of the version that this store takes.
pub use redis;
pub use store::RedisStore;
