//! Parses everything that the store sends, with the ScriptDom parser inside `maxdop`.

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::{env, fs, io};

use futures_util::future::join_all;
use idempotency_guard::outbox::{Consumer, Event};
use idempotency_guard::store::{
    Change, Fetch, KeyRecord, KeyState, KeyStore, MessageFilter, MessageState, Next, QueueStore,
    RecordKind, Settlement, Store,
};
use idempotency_guard::{MemoryStore, Steps};
use idempotency_guard_sqlserver::tiberius::{Config, EncryptionLevel};

use crate::attempts;
use crate::live::grants::documented_grants;
use crate::live::operator::documented_index;
use crate::live::schema::released_claim;
use crate::peer::{Peer, Reply};
use crate::samples::{MINUTE, amendment, claim, message};

/// Calls every method, and returns each text that the server would have compiled.
async fn everything_sent() -> BTreeSet<String> {
    // The error fails each call, but only after it has been sent.
    let peer = Peer::start(|_| Reply::new().error(50000, "not run"));
    let store = peer.store();
    let claim = claim("a");
    let message = message();
    let shown = KeyRecord::new(claim.fingerprint, KeyState::Failed, "".into(), MINUTE);
    store.health().await.unwrap();
    join_all([(); 3].map(|()| store.claim(&claim))).await;
    let _ = tokio::join!(
        store.renew(&claim),
        store.complete(&claim, vec![0; 10_000].into()),
        store.release(&claim),
        store.keep_for_retry(&claim),
        store.save_step(&claim, "step".into()),
        store.lookup(&claim.key),
        store.forget(&claim.key),
        store.forget_if_unchanged(&claim.key, &shown),
        join_all(
            [RecordKind::Keys, RecordKind::Messages, RecordKind::Receipts]
                .map(|kind| store.purge(kind, 1))
        ),
    );
    let fetch = Fetch::new("inbox", MINUTE, 1);
    let filter = MessageFilter::default();
    let settlements =
        vec![Settlement::new(message.id, fetch.owner, Next::Renew { lease: MINUTE }, None); 299];
    let _ = tokio::join!(
        store.enqueue(message.clone()),
        store.fetch(&fetch),
        store.settle("inbox", &settlements),
        store.count("inbox", MessageState::Pending),
        store.list("inbox", &filter),
        store.get("inbox", message.id),
        store.revive("inbox", message.id),
        store.discard("inbox", message.id),
    );
    let amendments = [amendment(Change::Revive)];
    let tenants = ["acme".to_owned()];
    let _ = tokio::join!(
        store.amend("inbox", &amendments),
        store.fetch_except(&fetch, &tenants),
        store.lane_head("inbox", message.lane.unwrap()),
        store.set_paused("inbox", true),
        store.is_paused("inbox"),
        store.list_unfinished("prod:", None),
    );

    let config = Config::builder()
        .host("127.0.0.1")
        .port(peer.port())
        .encryption(EncryptionLevel::NotSupported);
    let client = &mut attempts::client(config.build()).await;
    let idempotency = attempts::request(MemoryStore::new(), "a").await;
    let (delivery, _dispatcher) = attempts::delivery(MemoryStore::new(), message).await;
    let consumer = Consumer::builder(MemoryStore::new(), "stock")
        .build()
        .unwrap();
    let _ = store
        .complete_in(client, &idempotency, http::Response::new(String::new()))
        .await;
    let steps = Steps::from(Some(idempotency));
    let _ = attempts::save_in_step(&store, client, &steps, "order").await;
    let _ = store.mark_handled_in(client, &delivery).await;
    let _ = store
        .enqueue_in(client, Event::new("order.placed", "{}"))
        .await;
    let _ = store.first_seen_in(client, &consumer, "7").await;

    let mut texts = BTreeSet::new();
    for request in peer.log().requests {
        texts.insert(with_parameters(
            request.declaration.as_deref(),
            &request.text,
        ));
        if request.is_batch() {
            texts.insert(with_parameters(
                Some(request.values[1].text()),
                request.statement(),
            ));
        }
        let dynamic = request.text.split("EXEC (N'").skip(1);
        texts.extend(dynamic.map(|rest| rest.split_once("')").unwrap().0.replace("''", "'")));
    }
    texts
}

/// `sp_executesql` compiles its text like the body of a procedure with those parameters.
fn with_parameters(declaration: Option<&str>, text: &str) -> String {
    declaration.map_or_else(
        || text.to_owned(),
        |declaration| format!("CREATE PROCEDURE p {declaration} AS\n{text}"),
    )
}

fn parse<'a>(texts: impl IntoIterator<Item = &'a str>) -> Output {
    let maxdop = env::var_os("MAXDOP").map_or_else(
        || test_support::find_program("maxdop", "maxdop"),
        PathBuf::from,
    );
    let directory = tempfile::tempdir().unwrap();
    for (number, text) in texts.into_iter().enumerate() {
        let name = text
            .lines()
            .find_map(|line| line.strip_prefix("-- "))
            .unwrap_or_default();
        let name: String = name
            .chars()
            .filter(char::is_ascii_alphanumeric)
            .take(30)
            .collect();
        fs::write(directory.path().join(format!("{number}-{name}.sql")), text).unwrap();
    }
    Command::new(maxdop)
        .args(["--parser-version", "2016", "--write"])
        .arg(directory.path())
        .output()
        .unwrap()
}

#[tokio::test]
async fn every_statement_parses_as_sql_server_2016() {
    if !cfg!(sqlserver) {
        // Unlike `eprintln!`, this is not captured.
        let notice = "NOT RUN: the SQL Server conformance and transaction tests, \
                      since SQLSERVER_URL is not set.";
        writeln!(io::stderr(), "\n{notice}").unwrap();
    }
    let texts = everything_sent().await;
    assert!(texts.contains("CREATE SCHEMA [dbo]"));
    // It is nearly all fragments, so the check of every line would not miss it.
    assert!(
        texts
            .iter()
            .any(|text| text.contains("-- transaction/save_step"))
    );
    let output = parse(texts.iter().map(String::as_str));
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}

#[test]
fn the_documented_statements_and_the_released_claim_parse() {
    let claim = released_claim("x_");
    let mut texts: Vec<&str> = documented_grants().collect();
    texts.push(documented_index());
    texts.push(&claim);
    let output = parse(texts);
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaints}");
}

#[tokio::test]
async fn health_checks_exactly_the_documented_grants() {
    let mut documented = BTreeSet::new();
    for grant in documented_grants() {
        let (permissions, rest) = grant["GRANT ".len()..]
            .split_once(" ON dbo.idempotency_")
            .unwrap();
        let (table, _) = rest.split_once(' ').unwrap();
        for permission in permissions.split(", ") {
            documented.insert(format!("{table}', N'{permission}"));
        }
    }
    // No connection opens without this one.
    assert!(documented.remove("versions', N'SELECT"));

    let peer = Peer::start(|_| Reply::new());
    peer.store().health().await.unwrap();
    let health = peer.requests("schema/health").remove(0).text;
    let (_, list) = health.split_once("(VALUES").unwrap();
    let (list, _) = list.split_once("AS needed").unwrap();
    let rows = list.split("(N'").skip(1);
    let checked = rows.map(|row| row.split_once("')").unwrap().0.to_owned());
    assert_eq!(checked.collect::<BTreeSet<_>>(), documented);
}

#[test]
fn the_parser_refuses_a_bad_statement_among_good_ones() {
    let unterminated = "MERGE INTO t USING s ON t.a = s.a WHEN MATCHED THEN DELETE";
    for bad in [
        "SELECT 1 FROM t WITH (NO_SUCH_HINT);",
        "SELECT 1 WHERE 1 IS DISTINCT FROM 2;",
        unterminated,
    ] {
        assert_eq!(
            parse(["SELECT 1;", &with_parameters(Some("@P1 int"), bad)])
                .status
                .code(),
            Some(1),
            "{bad}"
        );
    }
}

#[tokio::test]
async fn every_line_of_every_sql_file_is_among_those_parsed() {
    let sent = everything_sent().await.into_iter().collect::<String>();
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../stores/sqlserver/src/sql");
    let entries = |directory: &Path| {
        fs::read_dir(directory)
            .unwrap()
            .map(|entry| entry.unwrap().path())
    };
    let files: Vec<_> = entries(&root)
        .chain(entries(&root.join("schema")))
        .filter(|path| path.is_file())
        .collect();
    assert!(!files.is_empty());
    for file in files {
        let text = fs::read_to_string(&file).unwrap();
        for line in text
            .lines()
            .map(str::trim)
            .filter(|line| !line.starts_with("--"))
        {
            // Every other part is a placeholder.
            for part in line.split(['{', '}']).step_by(2) {
                assert!(
                    sent.contains(part),
                    "`{part}` of {} was never sent",
                    file.display()
                );
            }
        }
    }
}

/// The grammar does not check this, and fragments make it easy to get wrong.
#[tokio::test]
async fn every_variable_is_declared_once_and_before_its_use() {
    const TYPES: [&str; 8] = [
        "bigint",
        "binary",
        "bit",
        "int",
        "nvarchar",
        "tinyint",
        "varbinary",
        "TABLE",
    ];
    for text in everything_sent().await {
        let code = text
            .lines()
            .filter(|line| !line.trim_start().starts_with("--"));
        let words = code.flat_map(|line| {
            line.split(|c: char| !c.is_ascii_alphanumeric() && c != '@' && c != '_')
        });
        let words: Vec<_> = words.filter(|word| !word.is_empty()).chain([""]).collect();
        let mut declared = BTreeSet::new();
        for pair in words
            .windows(2)
            .filter(|pair| pair[0].starts_with('@') && !pair[0].starts_with("@@"))
        {
            let variable = pair[0].to_lowercase();
            let is_sound = if TYPES.contains(&pair[1]) {
                declared.insert(variable)
            } else {
                declared.contains(&variable)
            };
            assert!(is_sound, "{} in:\n{text}", pair[0]);
        }
    }
}
