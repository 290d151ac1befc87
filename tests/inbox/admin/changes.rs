//! The API's changes, and the parameters that it refuses.

use serde_json::json;

use super::console::{Console, MESSAGES, QUEUE, event};

#[tokio::test]
async fn every_route_refuses_an_unknown_parameter_by_name() {
    let console = Console::new();
    let id = console.add_dead(event("1"), "no").await;
    let message = format!("{MESSAGES}/{id}");
    let mut gets = vec![message.clone(), format!("{message}/payload")];
    gets.extend(["messages", "failures", "refusals"].map(|path| format!("{QUEUE}/{path}")));
    gets.extend(["/admin/api/queues", "/admin/api/keys/unfinished"].map(str::to_owned));
    for uri in gets {
        let reply = console.get(&format!("{uri}?tennant=a")).await;
        reply.assert_invalid("tennant");
    }
    let mut posts = Vec::new();
    for action in ["retry", "discard", "replay", "run-now", "cancel", "erase"] {
        posts.push(format!("{message}/{action}"));
    }
    for action in [
        "retry-dead",
        "discard-dead",
        "replay",
        "cancel",
        "erase",
        "pause",
        "resume",
    ] {
        posts.push(format!("{QUEUE}/{action}"));
    }
    posts.extend(["/admin/api/keys/lookup", "/admin/api/keys/forget"].map(str::to_owned));
    for uri in posts {
        let reply = console.post(&format!("{uri}?tennant=a")).await;
        reply.assert_invalid("tennant");
    }
    let page = console.get("/admin?tennant=a").await;
    assert!(page.status == 400 && page.text().contains("tennant"));
    assert_eq!(console.dead().await, 1);
}

#[tokio::test]
async fn a_change_with_a_doubtful_parameter_changes_nothing() {
    let console = Console::new();
    let id = console.add_dead(event("1"), "no").await;
    for (request, cause) in [
        ("discard-dead?tenant=", "tenant"),
        ("discard-dead?tenant=shop&tenant=other", "tenant"),
        ("discard-dead?tenant=%FF", "tenant"),
        ("discard-dead?dryRun", "dryRun"),
        ("discard-dead?dryRun=yes", "dryRun"),
        ("discard-dead?dryrun=true", "dryrun"),
        ("discard-dead?limit=1", "limit"),
        ("discard-dead?state=pending", "state"),
        ("discard-dead?since=2020-01-01", "since"),
        ("discard-dead?until=2020-01-01T00:00:00", "until"),
        ("discard-dead?unmatched=1", "unmatched"),
        ("retry-dead?rerun=fail", "rerun"),
        ("replay", "filter"),
        ("replay?state=processed&unmatched=false", "filter"),
        ("erase?state=dead", "filter"),
        (&format!("messages/{id}/discard?dryRun=true"), "dryRun"),
    ] {
        let reply = console.post(&format!("{QUEUE}/{request}")).await;
        reply.assert_invalid(cause);
    }
    assert_eq!(console.dead().await, 1);
}

#[tokio::test]
async fn bulk_changes_and_groups_keep_to_their_filters_and_a_dry_run_only_counts() {
    let console = Console::new();
    console.add_dead(["stripe", "paid", "1", "a"], "slow").await;
    console.add_dead(["stripe", "paid", "2", "a"], "slow").await;
    console.add_dead(["stripe", "paid", "3", "a"], "odd").await;
    console.add_dead(["stripe", "paid", "4", "b"], "slow").await;
    let failures = console.get(&format!("{QUEUE}/failures?tenant=a")).await;
    let groups = json!([
        {"handler": "fail", "error": "slow", "count": 2},
        {"handler": "fail", "error": "odd", "count": 1},
    ]);
    assert_eq!(failures.json(), json!({"failures": groups}));

    for (request, answer, dead) in [
        ("retry-dead?tenant=a&dryRun=true", json!({"retried": 3}), 4),
        ("erase?tenant=a&dryRun=true", json!({"erased": 3}), 4),
        (
            "retry-dead?until=2020-01-01T00:00:00Z",
            json!({"retried": 0}),
            4,
        ),
        ("retry-dead?tenant=a&error=slow", json!({"retried": 2}), 2),
        ("erase?tenant=a", json!({"erased": 1, "skipped": 2}), 1),
        ("replay?tenant=a", json!({"replayed": 0, "skipped": 1}), 1),
        (
            "discard-dead?handler=fail&payload=low",
            json!({"discarded": 1}),
            0,
        ),
    ] {
        let reply = console.post(&format!("{QUEUE}/{request}")).await;
        assert_eq!(reply.json(), answer, "{request}");
        assert_eq!(console.dead().await, dead, "{request}");
    }
}

#[tokio::test]
async fn a_change_to_one_message_needs_the_right_state() {
    let console = Console::new();
    let id = console.add(event("1"), "private").await;
    for (action, status) in [
        ("run-now", 409),
        ("replay", 409),
        ("erase", 409),
        ("cancel", 200),
        ("cancel", 409),
        ("replay", 200),
        ("cancel", 200),
        ("erase", 200),
        ("erase", 200),
        ("replay", 409),
    ] {
        let reply = console.post(&format!("{MESSAGES}/{id}/{action}")).await;
        assert_eq!(reply.status, status, "{action}: {reply:?}");
    }
    let detail = console.get(&format!("{MESSAGES}/{id}")).await;
    assert!(!detail.text().contains("private"));
    assert_eq!(detail.json()["erased"], true);
    assert_eq!(detail.json()["cancelled"], true);
    let download = console.get(&format!("{MESSAGES}/{id}/payload")).await;
    assert_eq!(download.status, 410);
}

#[tokio::test]
async fn a_pause_shows_on_its_own_queue() {
    let console = Console::new();
    for (action, paused) in [("pause", true), ("resume", false)] {
        let reply = console.post(&format!("{QUEUE}/{action}")).await;
        assert_eq!(reply.json(), json!({"paused": paused}));
        let queues = console.get("/admin/api/queues").await.json();
        assert_eq!(queues["queues"][0]["paused"], paused);
        assert_eq!(queues["queues"][1]["paused"], false);
    }
}
