//! The page, used by following its own links and forms.

use std::time::Duration;

use base64::prelude::*;
use idempotency_guard::MemoryStore;
use idempotency_guard::admin::{Access, Admin};
use idempotency_guard::queue::Queue;
use idempotency_guard::testing::{FailingStore, StoreFault};
use sha2::{Digest, Sha256};

use super::console::{Console, event, target};
use crate::support::{request, send};

#[tokio::test]
async fn each_action_says_what_it_did() {
    let console = Console::new();
    let mut pages = Vec::new();
    for name in ["1", "2", "3", "4"] {
        let id = console.add_dead(event(name), "no").await;
        pages.push(
            console
                .get(&target(&console.get("/admin").await, &id))
                .await,
        );
    }
    assert!(
        console
            .submit(&pages[0], "action=retry", "")
            .await
            .text()
            .contains("Queued the message again")
    );
    let again = console.post(&target(&pages[0], "action=retry")).await;
    assert!(again.status == 409 && again.text().contains("Nothing was changed"));

    let list = console.submit(&pages[1], "action=discard", "").await;
    assert!(list.text().contains("Discarded the dead letter"));
    let question = console.get(&target(&list, "confirm=retry-dead")).await;
    assert!(question.text().contains("Retry 2 dead letters?"));
    assert!(
        console
            .submit(&question, "action=retry-dead", "")
            .await
            .text()
            .contains("Queued 2 dead letters again")
    );
    assert_eq!(console.queue.counts().await.unwrap().pending, 3);
}

#[tokio::test]
async fn an_empty_list_says_why_and_each_queue_has_its_own() {
    let console = Console::new();
    console.add(event("1"), "").await;
    let outbox = target(&console.get("/admin").await, "outbox");
    for (uri, text) in [
        (&*outbox, "No messages yet"),
        ("/admin?state=dead", "No dead letters"),
        ("/admin?type=x", "No messages match"),
    ] {
        assert!(console.get(uri).await.text().contains(text), "{uri}");
    }
}

#[tokio::test]
async fn paging_keeps_the_filters() {
    let console = Console::new();
    for (id, tenant) in [("evt_a", "a&b #"), ("evt_b", "other"), ("evt_c", "a&b #")] {
        console.add(["stripe", "paid", id, tenant], "").await;
    }
    let first = console.get("/admin?tenant=a%26b+%23&limit=1").await;
    let second = console.get(&target(&first, "before=")).await;
    assert!(
        first.text().contains("evt_c")
            && second.text().contains("evt_a")
            && !second.text().contains("evt_b")
    );
}

#[tokio::test]
async fn labels_payloads_errors_and_queries_stay_text() {
    const MARKUP: &str = "\"></pre><img src=x>";
    let console = Console::new();
    let id = console.add_dead([MARKUP; 4], MARKUP).await;
    let echoed = "%22%3E%3C/pre%3E%3Cimg+src=x%3E";
    for query in [
        String::new(),
        format!("message={id}"),
        format!("tenant={echoed}"),
        format!("done={echoed}"),
    ] {
        let page = console.get(&format!("/admin?{query}")).await;
        assert!(
            page.text().contains("&lt;img src=x&gt;") && !page.text().contains("<img"),
            "{page:?}"
        );
    }
}

#[tokio::test]
async fn the_policy_allows_only_the_pages_own_style() {
    let page = Console::new().get("/admin").await;
    let style = page
        .text()
        .split_once("<style>")
        .unwrap()
        .1
        .split_once("</style>")
        .unwrap()
        .0;
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    let hash = BASE64_STANDARD.encode(Sha256::digest(style));
    assert!(
        policy.starts_with(&format!("default-src 'none'; style-src 'sha256-{hash}';")),
        "{policy}"
    );
    assert!(
        policy.contains("frame-ancestors 'none'") && page.headers["cache-control"] == "no-store"
    );
}

#[tokio::test]
async fn a_large_or_binary_payload_makes_a_small_page() {
    let console = Console::new();
    for (name, byte, shown) in [
        ("1", b'x', "first 65,536 are shown"),
        ("2", 0xfe, "000000  fe fe"),
    ] {
        let id = console.add(event(name), vec![byte; 5 << 20]).await;
        let page = console.get(&format!("/admin?message={id}")).await;
        assert!(page.text().contains(shown) && page.body.len() < 100_000);
        assert_eq!(
            console.get(&target(&page, "download")).await.body,
            vec![byte; 5 << 20]
        );
    }
}

#[tokio::test]
async fn a_notice_is_shown_to_a_browser_once_and_never_against_the_pause() {
    let console = Console::new();
    let paused = console.post("/admin?action=pause").await;
    let uri = format!("/admin{}", paused.headers["location"].to_str().unwrap());
    let first = console.get(&uri).await;
    assert!(first.text().contains("Paused the queue"));
    let cookie = first.headers["set-cookie"].to_str().unwrap();
    let cookies = format!("theme=dark; {}", cookie.split(';').next().unwrap());
    let reload = request("GET", &uri, &[("cookie", &cookies)], "");
    let reloaded = send(&console.router, reload).await;
    assert!(!reloaded.text().contains("Paused the queue"));

    console.queue.resume().await.unwrap();
    assert!(!console.get(&uri).await.text().contains("Paused the queue"));
}

#[tokio::test]
async fn a_count_card_and_an_error_page_keep_the_filters() {
    let console = Console::new();
    let list = console.get("/admin?tenant=shop&before=9").await;
    let dead = "/admin?queue=inbox&tenant=shop&state=dead";
    assert_eq!(target(&list, "state=dead"), dead);

    let error = console
        .get("/admin?view=failures&tenant=shop&since=x")
        .await;
    assert_eq!(error.status, 400);
    assert!(error.text().contains(r#"name="tenant" value="shop""#));
    let back = "/admin?queue=inbox&tenant=shop&view=failures";
    assert_eq!(target(&error, "tenant=shop"), back);
}

#[tokio::test]
async fn erasing_is_offered_before_the_search_has_reached_a_match() {
    let console = Console::new();
    console.add_dead(event("oldest"), "Zo\\u00eb").await;
    for number in 0..2100 {
        console.add(event(&number.to_string()), "").await;
    }
    let list = console.get("/admin?payload=Zo%C3%AB").await;
    assert!(list.text().contains("No match so far"));
    let question = console.get(&target(&list, "confirm=erase")).await;
    assert!(question.text().contains("Erase 1 message?"));
}

#[tokio::test(start_paused = true)]
async fn the_refused_webhooks_are_shown_without_the_store() {
    for fault in [
        StoreFault::DOWN,
        StoreFault::DelayReply(Duration::from_secs(3600)),
    ] {
        let store = FailingStore::new(MemoryStore::new());
        store.fail_all(fault);
        let admin = Admin::new(async |_| Access::Full).queue(Queue::new(store, "inbox").unwrap());
        let router = admin.router("/admin").unwrap();
        let page = send(&router, request("GET", "/admin?view=refusals", &[], "")).await;
        assert!(page.status == 200 && page.text().contains("No webhook has been refused"));
    }
}
