//! Previews and their confirmations, through the API and on the page.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use idempotency_guard::queue::{DispatchOptions, Dispatcher, Handler};
use serde_json::json;

use super::console::{Console, MESSAGES, QUEUE, event, target};
use crate::support::{Reply, request, send, until};

async fn post_json(console: &Console, uri: &str, body: &str) -> Reply {
    let headers = [("content-type", "application/json")];
    let request = request("POST", uri, &headers, body.to_owned());
    send(&console.router, request).await
}

#[tokio::test]
async fn a_previews_answer_confirms_what_it_counted_however_often_it_is_posted() {
    let console = Console::new();
    console.add_dead(event("1"), "no").await;
    console.add_dead(event("2"), "no").await;
    let route = format!("{QUEUE}/discard-dead");
    let preview = console.post(&format!("{route}?preview=true")).await;
    assert_eq!(preview.json()["discarded"], 2);
    console.add_dead(event("3"), "no").await;
    for _ in 0..2 {
        let done = post_json(&console, &format!("{route}?confirm=true"), preview.text()).await;
        assert_eq!(done.json(), json!({"discarded": 2}));
        assert_eq!(console.dead().await, 1);
    }
}

#[tokio::test]
async fn a_confirmation_that_is_in_doubt_changes_nothing() {
    let console = Console::new();
    let one = console.add_dead(event("1"), "no").await;
    let other = console.add_dead(event("2"), "no").await;
    let of_all = format!("{QUEUE}/discard-dead?preview=true");
    let of_all = console.post(&of_all).await;
    let of_one = format!("{MESSAGES}/{one}/discard?preview=true");
    let of_one = console.post(&of_one).await;
    let text = of_all.json()["preview"].as_str().unwrap().to_owned();
    let cut = json!({"preview": text[..text.len() - 4]}).to_string();
    let misspelt = json!({"preveiw": text}).to_string();
    let wrong_message = format!("inbox/messages/{other}/discard?confirm=true");
    for (route, body, cause) in [
        ("inbox/discard-dead", of_all.text(), "confirm"),
        ("inbox/discard-dead", r#"{"tenant": "a"}"#, "tenant"),
        ("inbox/discard-dead", r#"{"dryRun": true}"#, "dryRun"),
        ("inbox/discard-dead?confirm=true", "", "preview"),
        ("inbox/discard-dead?confirm=true", &cut, "preview"),
        ("inbox/discard-dead?confirm=true", &misspelt, "preveiw"),
        ("inbox/discard-dead?confirm=true", of_one.text(), "preview"),
        ("inbox/discard-dead?confirm=true&type=a", &text, "type"),
        ("inbox/erase?confirm=true", of_all.text(), "discarded"),
        ("outbox/discard-dead?confirm=true", of_all.text(), "queue"),
        (&wrong_message, of_one.text(), "preview"),
    ] {
        let reply = post_json(&console, &format!("/admin/api/queues/{route}"), body).await;
        reply.assert_invalid(cause);
    }
    let as_a_retry = format!("{QUEUE}/retry-dead?confirm=true");
    let bare = json!({"preview": text}).to_string();
    let reply = post_json(&console, &as_a_retry, &bare).await;
    reply.assert_invalid("another action");
    assert_eq!(console.dead().await, 2);
}

#[tokio::test]
async fn a_preview_of_one_message_takes_no_other_whatever_it_lists() {
    let console = Console::new();
    let named = console.add_dead(event("1"), "no").await;
    let listed = console.add_dead(event("2"), "no").await;
    let preview = format!("{MESSAGES}/{listed}/discard?preview=true");
    let preview = console.post(&preview).await.json();
    let text = preview["preview"].as_str().unwrap();
    let mut bytes = BASE64_URL_SAFE_NO_PAD.decode(text).unwrap();
    let mut windows = bytes.windows(listed.len());
    let start = windows.position(|id| id == listed.as_bytes()).unwrap();
    bytes[start..start + named.len()].copy_from_slice(named.as_bytes());

    let body = json!({"preview": BASE64_URL_SAFE_NO_PAD.encode(bytes)}).to_string();
    let route = format!("{MESSAGES}/{named}/discard?confirm=true");
    assert_eq!(
        post_json(&console, &route, &body).await.json()["status"],
        409
    );
    assert_eq!(console.dead().await, 2);
}

#[tokio::test]
async fn a_form_with_endless_fields_is_refused() {
    let console = Console::new();
    let headers = [("sec-fetch-site", "same-origin")];
    let request = request("POST", "/admin?action=pause", &headers, "a&".repeat(1001));
    let reply = send(&console.router, request).await;
    assert!(reply.text().contains("at most 1000 parameters"));
}

#[tokio::test]
async fn a_tenants_backlog_is_cancelled() {
    let console = Console::new();
    console.add_dead(event("1"), "no").await;
    console.add(event("2"), "").await;
    console.add(["stripe", "paid", "3", "other"], "").await;
    let cancel = async |query| console.post(&format!("{QUEUE}/cancel?{query}")).await;
    cancel("").await.assert_invalid("filter");
    cancel("state=processed").await.assert_invalid("state");
    for (query, count) in [
        ("state=pending&dryRun=true", 2),
        ("tenant=shop", 2),
        ("tenant=shop", 0),
    ] {
        assert_eq!(cancel(query).await.json(), json!({"cancelled": count}));
    }
    assert_eq!(console.queue.counts().await.unwrap().pending, 1);
}

#[tokio::test]
async fn a_row_of_failures_takes_that_row_alone() {
    let console = Console::new();
    for (id, error) in [("1", ""), ("2", "timed out"), ("3", "charge timed out")] {
        console.add_dead(event(id), error).await;
    }
    for (row, left) in [("fail&amp;exact", 2), ("=timed%20out&amp;exact", 1)] {
        let rows = console.get("/admin?view=failures").await;
        let link = target(&rows, &format!("{row}=true&amp;confirm=discard-dead"));
        let question = console.get(&link).await;
        console.submit(&question, "action=discard-dead", "").await;
        assert_eq!(console.dead().await, left);
    }
}

#[tokio::test]
async fn each_button_pressed_twice_says_twice_what_it_did() {
    for (action, said) in [
        ("retry", "Queued the message again"),
        ("cancel", "Cancelled the message"),
        ("discard", "Discarded the dead letter"),
        ("erase", "Erased the payload"),
    ] {
        let console = Console::new();
        let id = console.add_dead(event("1"), "no").await;
        let page = console.get(&format!("/admin?message={id}")).await;
        for _ in 0..2 {
            let after = console.submit(&page, &format!("action={action}"), "").await;
            assert!(after.text().contains(said), "{after:?}");
        }
    }
}

#[tokio::test]
async fn a_button_does_nothing_to_a_message_that_has_died_again() {
    let console = Console::new();
    let id = console.add_dead(event("1"), "no").await;
    let page = console.get(&format!("/admin?message={id}")).await;
    console.add_dead(event("1"), "no").await;
    let refused = console.press(&page, "action=discard", "").await;
    assert!(refused.status == 409 && refused.text().contains("changed since it was shown"));
    assert!(target(&refused, "message=").contains(&id));
    assert_eq!(console.dead().await, 1);
}

#[tokio::test]
async fn a_replay_reruns_once_and_says_when_it_runs_nothing() {
    let console = Console::new();
    let id = console.add(event("1"), "").await;
    let handler = Handler::new("mail", async |_| Ok(()));
    let dispatcher = Dispatcher::new(console.queue.clone(), [handler], DispatchOptions::new());
    dispatcher.unwrap().start();
    let calls = async || {
        until(async || console.queue.counts().await.unwrap().processed == 1).await;
        let record = console.queue.get(id.parse().unwrap()).await.unwrap();
        record.unwrap().attempts.len()
    };
    let one = format!("/admin?message={id}");
    for uri in [one.as_str(), "/admin?tenant=shop&confirm=replay"] {
        let before = calls().await;
        let page = console.get(uri).await;
        let mistyped = console.press(&page, "action=replay", "&rerun=mial").await;
        assert_eq!(mistyped.status, 400);
        for _ in 0..2 {
            let after = console.submit(&page, "action=replay", "&rerun=mail").await;
            assert!(after.text().contains("Queued"));
            assert_eq!(calls().await, before + 1);
        }
        let page = console.get(uri).await;
        let after = console.submit(&page, "action=replay", "").await;
        assert!(after.text().contains("Nothing runs again") && !after.text().contains("Queued"));
    }
}
