//! The operator API and page.

mod access;
mod api;
mod changes;
mod confirmations;
mod console;
mod keys;
mod page;
mod records;
