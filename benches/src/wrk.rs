//! HTTP load, from wrk.

use std::path::Path;
use std::process::Command;

use test_support::{find_program, run};

use crate::backend::Backend;
use crate::server::{Server, repository};

const REPLAYED_KEYS: u64 = 1000;

#[derive(Clone, Copy)]
pub enum Load<'a> {
    NoKey,
    NewKeys,
    Replays,
    /// New keys, for a handler that inserts one row in a transaction.
    Ledger,
    /// New keys, for a handler of three steps.
    Steps,
    /// Posts each line of this file once: a signature, a space and a body.
    Webhooks(&'a Path),
}

#[derive(Clone, Copy)]
pub struct Outcome {
    pub requests: f64,
    pub rate: f64,
    pub p99_ms: f64,
    pub bytes_per_request: f64,
}

impl Load<'_> {
    /// Loads `server` for 3 seconds. It counts the handler's runs, so that a server cannot gain by
    /// skipping work.
    pub fn run(self, server: &Server, backend: &Backend, connections: u64) -> Outcome {
        while matches!(self, Self::Replays) && server.payments() < REPLAYED_KEYS {
            self.wrk(server, connections, "1s");
        }
        let runs = server.payments();
        let resident = server.resident_bytes();
        let [requests, seconds, p99_ms] = self.wrk(server, connections, "3s");
        let runs = server.payments() - runs;
        match self {
            Self::NoKey | Self::NewKeys | Self::Steps => assert!(
                runs as f64 >= requests,
                "{runs} runs for {requests} requests"
            ),
            Self::Replays | Self::Webhooks(_) => assert_eq!(runs, 0),
            Self::Ledger => {
                let rows = backend.ledger_rows();
                assert!(rows >= requests, "{rows} rows for {requests} requests");
            }
        }
        Outcome {
            requests,
            rate: requests / seconds,
            p99_ms,
            bytes_per_request: (server.resident_bytes() - resident) / requests,
        }
    }

    fn wrk(self, server: &Server, connections: u64, duration: &str) -> [f64; 3] {
        let mut wrk = Command::new(find_program("wrk", "wrk"));
        wrk.args([
            "--threads",
            "1",
            "--connections",
            &connections.to_string(),
            "--duration",
            duration,
            "--script",
        ]);
        wrk.arg(repository().join("benches/src/load.lua"))
            .arg(format!("http://127.0.0.1:{}", server.port))
            .arg("--");
        let new_keys = ["keys", &u32::MAX.to_string()];
        match self {
            Self::NoKey => wrk.arg("no-key"),
            Self::NewKeys => wrk.args(new_keys),
            Self::Ledger => wrk.args(new_keys).arg("/ledger"),
            Self::Steps => wrk.args(new_keys).arg("/steps"),
            Self::Replays => wrk.args(["keys", &REPLAYED_KEYS.to_string()]),
            Self::Webhooks(file) => wrk.arg("webhooks").arg(file),
        };
        let output = run(&mut wrk);
        let figures = output
            .lines()
            .last()
            .unwrap_or_default()
            .split(' ')
            .map(|figure| figure.parse().ok());
        match figures.collect::<Option<Vec<f64>>>().as_deref() {
            Some(&[requests, seconds, p99_ms, 0.0]) => [requests, seconds, p99_ms],
            _ => panic!("some requests failed:\n{output}"),
        }
    }
}
