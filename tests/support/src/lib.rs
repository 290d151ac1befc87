//! What this workspace's tests need to run throwaway servers on loopback and to break them on
//! purpose.
//!
//! Everything here panics on failure, with a message that says what went wrong.

mod certificates;
mod eventually;
mod metrics;
mod ports;
mod postgres;
mod process;
mod programs;
mod proxy;
mod rabbitmq;
mod redis;
mod shared;
mod together;
mod user;

pub use certificates::Certificates;
pub use eventually::{PATIENCE, eventually, eventually_some};
pub use metrics::series;
pub use ports::free_port;
pub use postgres::{PgBouncer, Postgres};
pub use process::{Process, Signal, run};
pub use programs::{cargo, find_program, find_program_in};
pub use proxy::{Proxy, Traffic};
pub use rabbitmq::RabbitMqServer;
pub use redis::{Redis, RedisCluster};
pub use shared::Shared;
pub use together::most_answered_together;
pub use user::User;
