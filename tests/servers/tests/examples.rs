//! Runs each example as its opening comment says to.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use test_support::{Postgres, Process, RabbitMqServer, Signal, cargo, free_port, run};

static PROGRAMS: LazyLock<PathBuf> = LazyLock::new(|| {
    // Cargo has built them already, unless it was asked for this test alone. With other
    // features than this test's, it would build the library and every store again.
    let mut build = cargo();
    build.args(["build", "--workspace", "--examples", "--bins"]);
    if cfg!(feature = "kafka") {
        build.args(["--features", "kafka"]);
    }
    run(&mut build);
    let profile = PathBuf::from(env!("CARGO_BIN_EXE_fault-node")).with_file_name("");
    profile.with_file_name("debug").join("examples")
});

const REPLAYED: &str = "x-idempotent-replayed: true";
const PAYMENT: &str = r#"{"amount":100,"currency":"USD"}"#;

struct Example {
    process: Process,
    port: u16,
}

impl Example {
    fn start(name: &str, arguments: &[&str]) -> Self {
        let mut command = Command::new(PROGRAMS.join(name));
        let port = free_port();
        let process = Process::spawn(
            name,
            command
                .args(arguments)
                .arg(format!("--listen=127.0.0.1:{port}")),
        );
        process.wait_for_port(port);
        Self { process, port }
    }

    fn open(&self, target: &str, body: &str) -> TcpStream {
        let mut socket = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        let headers = "Host: example\r\nConnection: close\r\nContent-Type: application/json\r\n\
                       Authorization: Bearer demo\r\nIdempotency-Key: k1";
        write!(
            socket,
            "{target} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        )
        .unwrap();
        socket
    }

    /// Returns the response's head and its body.
    fn send(&self, target: &str, body: &str) -> (String, String) {
        let mut response = String::new();
        self.open(target, body)
            .read_to_string(&mut response)
            .unwrap();
        response
            .split_once("\r\n\r\n")
            .map(|(head, body)| (head.into(), body.into()))
            .unwrap()
    }

    /// Returns the body that both tries got.
    fn assert_runs_once(&self, target: &str, body: &str) -> String {
        let first = self.send(target, body);
        let second = self.send(target, body);
        assert!(
            first.0.starts_with("HTTP/1.1 20") && !first.0.contains(REPLAYED),
            "{first:?}"
        );
        assert!(
            second.0.contains(REPLAYED) && second.1 == first.1,
            "{second:?}"
        );
        first.1
    }

    fn assert_reserves_once(&self) {
        self.assert_runs_once("POST /orders", r#"{"item": "teapot", "quantity": 2}"#);
        let reservations = || {
            self.send("GET /reservations", "")
                .1
                .matches("teapot")
                .count()
        };
        self.process
            .wait_until("stock is reserved", || reservations() > 0);
        assert_eq!(reservations(), 1);
    }
}

#[test]
fn quickstart_charges_once_and_refuses_another_amount() {
    let port = free_port();
    let mut command = Command::new(PROGRAMS.with_file_name("quickstart"));
    command.env("LISTEN", format!("127.0.0.1:{port}"));
    let process = Process::spawn("quickstart", &mut command);
    process.wait_for_port(port);
    let example = Example { process, port };

    example.assert_runs_once("POST /payments", PAYMENT);
    let (head, _) = example.send("POST /payments", r#"{"amount":999}"#);
    assert!(head.starts_with("HTTP/1.1 422"), "{head}");
    assert_eq!(example.process.log().matches("charged").count(), 1);
}

#[test]
fn quickstart_compiles_fewer_than_a_hundred_crates() {
    let arguments = "tree --package quickstart --edges no-dev --prefix none --no-dedupe";
    let tree = cargo().args(arguments.split(' ')).output().unwrap();
    let tree = String::from_utf8(tree.stdout).unwrap();
    let crates: std::collections::BTreeSet<_> = tree.lines().collect();
    assert!((1..100).contains(&crates.len()), "{crates:#?}");
}

#[test]
fn payments_charges_once_and_refuses_another_amount() {
    let example = Example::start("payments", &[]);
    example.assert_runs_once("POST /payments", PAYMENT);
    assert!(
        example
            .send("POST /payments", r#"{"amount":999}"#)
            .0
            .starts_with("HTTP/1.1 422")
    );
    assert_eq!(example.process.log().matches("charged").count(), 1);
}

#[test]
fn payments_on_sqlite_replays_after_a_kill() {
    let directory = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}", directory.path().join("payments.db").display());
    let killed = Example::start("payments", &[&url]);
    let receipt = killed.assert_runs_once("POST /payments", PAYMENT);
    killed.process.stop(Signal::Kill);
    let (head, body) = Example::start("payments", &[&url]).send("POST /payments", PAYMENT);
    assert!(head.contains(REPLAYED) && body == receipt, "{head}");
}

#[test]
fn checkout_goes_on_from_its_last_step_after_a_kill() {
    let directory = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}", directory.path().join("checkout.db").display());
    let killed = Example::start("checkout", &[&url, "--pause=600"]);
    let _unanswered = killed.open("POST /checkout", "");
    killed.process.wait_for_log("kill the server now");
    killed.process.stop(Signal::Kill);

    let restarted = Example::start("checkout", &[&url, "--pause=0"]);
    assert!(
        restarted
            .assert_runs_once("POST /checkout", "")
            .contains("ch_")
    );
    let log = restarted.process.log();
    assert!(log.contains("writing the order"), "{log}");
    assert!(
        !log.contains("reserved") && !log.contains("charged"),
        "{log}"
    );
}

#[test]
fn hyper_issues_one_ticket() {
    assert!(
        Example::start("hyper", &[])
            .assert_runs_once("POST /", "one ticket")
            .starts_with("ticket 1 ")
    );
}

#[test]
fn production_reports_its_metrics_and_stops_cleanly() {
    let example = Example::start("production", &[]);
    example.assert_runs_once("POST /payments", "");
    assert!(
        example
            .send("GET /metrics", "")
            .1
            .contains("idempotency_replays_total 1")
    );
    assert!(
        example
            .send("GET /health", "")
            .0
            .starts_with("HTTP/1.1 200")
    );
    assert!(example.process.stop(Signal::Terminate).success());
}

#[test]
fn webhooks_tells_its_story_and_serves_the_page() {
    let example = Example::start("webhooks", &[]);
    example.process.wait_for_log("Ctrl-C stops");
    assert!(example.process.log().contains("now 2 processed, 1 dead"));
    assert!(
        example
            .send("GET /admin/api/queues/inbox/messages?state=dead", "")
            .1
            .contains("evt_4")
    );
}

#[test]
fn orders_reserves_once_on_sqlite() {
    Example::start("orders", &[]).assert_reserves_once();
}

#[test]
fn orders_reserves_once_on_postgres_and_rabbitmq() {
    let postgres = Postgres::start();
    let broker = RabbitMqServer::start();
    Example::start(
        "orders",
        &["--postgres", &postgres.url(), "--rabbitmq", &broker.url()],
    )
    .assert_reserves_once();
}
