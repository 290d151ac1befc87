//! ```sh
//! cargo bench --manifest-path benches/Cargo.toml --bench scaling \
//!     [-- STORE…] [keys|backlog|connections|latency]
//! ```
//!
//! Shows how cost changes as work grows, and how soon waiters and handlers are woken.

mod backlog;
mod keys;
mod latency;
mod report;

use idempotency_guard_benches::{Backend, Cores, Load, STORES, Server, build, is_selected, median};

use self::report::report;

const TOPICS: [&str; 4] = ["keys", "backlog", "connections", "latency"];

fn main() {
    let testbed = build(".", &["--example", "testbed"]).join("examples/testbed");
    for store in STORES
        .into_iter()
        .filter(|store| is_selected(store, &STORES))
    {
        if is_selected("keys", &TOPICS) {
            if store == "memory" {
                keys::memory_after_expiry();
            }
            keys::compare(store);
        }
        if is_selected("backlog", &TOPICS) {
            backlog::compare(store);
        }
        if is_selected("connections", &TOPICS) {
            let _cores = Cores::split();
            let rate = |connections| {
                let backend = Backend::start(store);
                let server = Server::start(&testbed, &backend.url(), &["--no-dispatch"]);
                Load::NewKeys.run(&server, &backend, connections).rate
            };
            let rounds = [(); 3].map(|()| (rate(64), rate(640)));
            report(
                store,
                "640 connections against 64",
                median(rounds.map(|r| r.0)),
                median(rounds.map(|r| r.1)),
            );
        }
        if is_selected("latency", &TOPICS) {
            latency::of_waiters(store, &testbed);
            latency::of_handlers(store);
        }
    }
}
