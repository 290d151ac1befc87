//! The same handlers behind each library, under HTTP load.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use hmac::{Hmac, KeyInit, Mac};
use idempotency_guard_benches::{Backend, Cores, Load, Outcome, Server, build, median};
use tempfile::NamedTempFile;

use crate::contest::Contest;

const ROUNDS: usize = 5;
const OURS: &str = "this library";
const BARE: &str = "bare axum";

/// One load, and the libraries that this one meets under it.
struct Case<'a> {
    name: &'static str,
    load: Load<'a>,
    rivals: &'static [&'static str],
}

struct Programs {
    testbed: PathBuf,
    peers: PathBuf,
}

pub(crate) fn compare(store: &str) -> Vec<Contest> {
    let programs = Programs {
        testbed: build(".", &["--example", "testbed"]).join("examples/testbed"),
        // `idempotent` asks for a newer Rust than it needs.
        peers: build("benches/peers", &["--ignore-rust-version"]).join("peers"),
    };
    let webhooks = signed_webhooks();
    let _cores = Cores::split();
    let cases = cases(store, webhooks.path());
    let contests = cases.iter().filter_map(|case| run(store, case, &programs));
    contests.collect()
}

fn cases<'a>(store: &str, webhooks: &'a Path) -> Vec<Case<'a>> {
    let case = |name, load, rivals| Case { name, load, rivals };
    let rivals: &[&str] = match store {
        "memory" => &["idempotent", BARE],
        "redis" => &["idempotent", "cratestack"],
        "postgres" => &["cratestack"],
        _ => &[],
    };
    let mut cases = vec![
        case("new keys", Load::NewKeys, rivals),
        case("replays", Load::Replays, rivals),
        case("webhooks", Load::Webhooks(webhooks), &[]),
    ];
    if store == "memory" {
        cases.push(case("no key", Load::NoKey, &[BARE]));
    }
    if store == "postgres" {
        let ledger = case("shared transaction", Load::Ledger, &["cratestack", BARE]);
        cases.push(ledger);
        cases.push(case("three steps", Load::Steps, &["dbos"]));
    }
    cases
}

/// Runs the libraries in turns and prints their figures. Returns the contest with the fastest peer.
fn run(store: &str, case: &Case<'_>, programs: &Programs) -> Option<Contest> {
    let name = format!("{store}, {}", case.name);
    let libraries = [&[OURS], case.rivals].concat();
    let mut outcomes = vec![Vec::new(); libraries.len()];
    for _ in 0..ROUNDS {
        for (library, outcomes) in libraries.iter().zip(&mut outcomes) {
            outcomes.push(measure(store, library, case.load, programs));
        }
    }

    let our_rates = || outcomes[0].iter().map(|outcome| outcome.rate);
    let mut contests = Vec::new();
    for (&library, outcomes) in libraries.iter().zip(&outcomes) {
        let rates = outcomes.iter().map(|outcome| outcome.rate);
        let contest = Contest {
            name: name.clone(),
            peer: library,
            rounds: our_rates().zip(rates).collect(),
        };
        let p99 = median(outcomes.iter().map(|outcome| outcome.p99_ms));
        let bytes = median(outcomes.iter().map(|outcome| outcome.bytes_per_request));
        println!(
            "{name}, {library}: {:.0}/s (this library is {:.2}× that), p99 {p99:.1} ms, \
             server grew {bytes:.0} B a request",
            contest.theirs(),
            contest.ratio()
        );
        if library != OURS && library != BARE {
            contests.push(contest);
        }
    }
    let contests = contests.into_iter();
    contests.max_by(|first, second| first.theirs().total_cmp(&second.theirs()))
}

fn measure(store: &str, library: &str, load: Load<'_>, programs: &Programs) -> Outcome {
    let backend = Backend::start(store);
    let url = backend.url();
    let server = match (library, load) {
        (OURS, _) => Server::start(&programs.testbed, &url, &["--no-dispatch"]),
        // The testbed's own ledger cannot do without the layer.
        (BARE, Load::Ledger) => Server::start(&programs.peers, &url, &["--library", "none"]),
        (BARE, _) => Server::start(&programs.testbed, "none", &[]),
        (peer, _) => Server::start(&programs.peers, &url, &["--library", peer]),
    };
    let load = match (library, load) {
        // With no guard, every request runs.
        (BARE, Load::Replays) => Load::NewKeys,
        _ => load,
    };
    load.run(&server, &backend, 64)
}

/// More than any store accepts in one run.
fn signed_webhooks() -> NamedTempFile {
    let file = NamedTempFile::new().expect("a temporary file");
    let mut lines = BufWriter::new(file.as_file());
    let note = "n".repeat(150);
    let key = Hmac::<sha2::Sha256>::new_from_slice(b"testbed").expect("any key will do");
    for number in 0..1_000_000 {
        let body = format!(r#"{{"id":"evt_{number:07}","type":"invoice.paid","note":"{note}"}}"#);
        let signature = hex::encode(key.clone().chain_update(&body).finalize().into_bytes());
        writeln!(lines, "{signature} {body}").expect("the file is writable");
    }
    lines.flush().expect("the file is writable");
    drop(lines);
    file
}
