//! Writes that commit or roll back with the caller's own rows.
//!
//! `write` makes them, through a `driver`. `rusqlite` and `sqlx` each have a driver, and the public
//! methods that take it.

mod driver;
mod rusqlite;
#[cfg(any(feature = "sqlx", feature = "sqlx08"))]
mod sqlx;
mod write;

#[cfg(any(feature = "sqlx", feature = "sqlx08"))]
pub use self::sqlx::AsyncTransaction;
