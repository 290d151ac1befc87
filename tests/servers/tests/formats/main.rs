//! Version 2 of each store's format, which every later release must read.
//!
//! `keys` and `messages` describe one set of records, and `fixtures/` holds that set as each store
//! keeps it. The fixtures were worked out from `contributing/formats.md`, and must never change.

mod keys;
mod messages;
mod postgres;
mod redis;
mod sql;
mod sqlite;
mod sqlserver;
