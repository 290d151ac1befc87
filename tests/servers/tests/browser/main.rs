//! The operator's page in Chromium, used as someone on call would use it.
//!
//! With `SCREENSHOTS` set to a directory, the test of the layout saves each view there. The
//! manual's picture is `manual.png`.

mod driver;
mod shop;

use std::path::Path;

use serde_json::json;
use test_support::eventually;
use tokio::sync::{Mutex, MutexGuard};

use crate::driver::Browser;
use crate::shop::{MARKUP, Shop};

/// A small machine has room for one browser at a time.
static TURN: Mutex<()> = Mutex::const_new(());

const SCREENS: [(u32, u32); 3] = [(1200, 800), (768, 1024), (390, 1200)];

/// A browser that has the page open.
async fn on_call() -> (MutexGuard<'static, ()>, Shop, Browser) {
    let turn = TURN.lock().await;
    let shop = Shop::start().await;
    let browser = Browser::start().await;
    browser.resize(1200, 800).await;
    browser.open(&shop.admin).await;
    (turn, shop, browser)
}

#[tokio::test]
async fn dead_letters_are_retried_and_discarded_by_cause_after_a_count() {
    let (_turn, shop, browser) = on_call().await;
    browser.follow("Failures").await;
    browser.assert_shows("500 dead letters").await;
    browser.fill("tenant", "acct_south").await;
    browser.follow("Filter").await;
    browser.follow("Retry…").await;
    browser.assert_shows("Retry 250 dead letters?").await;
    shop.send("invoice.paid", "evt_timeout_late", "acct_south", "in_900")
        .await;
    eventually("one more has died", || async {
        shop.queue.counts().await.unwrap().dead == 503
    })
    .await;

    shop.mend();
    browser.follow("Retry 250 dead letters").await;
    browser.assert_shows("Queued 250 dead letters again").await;
    shop.posts(250, "evt_timeout").await;
    browser.reload().await;
    assert!(!browser.text().await.contains("Queued 250"));

    browser.follow("Clear").await;
    browser.click("More filters").await;
    browser.fill("error", "currency").await;
    browser.follow("Filter").await;
    browser.follow("Discard dead letters…").await;
    browser.follow("Discard 2 dead letters").await;
    assert_eq!(shop.queue.counts().await.unwrap().dead, 251);

    browser.follow("Refused").await;
    browser.assert_shows("Stripe-Signature").await;
}

#[tokio::test]
async fn a_stuck_entity_is_freed_and_the_queue_is_paused_and_resumed() {
    let (_turn, shop, browser) = on_call().await;
    browser.follow("in_802").await;
    browser.assert_shows("3 messages").await;
    browser.follow("evt_behind_1").await;
    browser.assert_shows("waits behind evt_limited_1").await;
    browser.follow("evt_limited_1").await;
    browser.click("Cancel…").await;
    browser.follow("Cancel it").await;
    browser.assert_shows("Cancelled the message").await;
    shop.posts(1, "evt_behind_1").await;

    shop.mend();
    browser.follow("All messages").await;
    browser.follow("evt_limited_2").await;
    browser.follow("Run now").await;
    shop.posts(1, "evt_limited").await;

    browser.follow("All messages").await;
    browser.click("Pause…").await;
    browser.follow("Pause the queue").await;
    browser.assert_shows("This queue is paused").await;
    assert!(shop.queue.is_paused().await.unwrap());
    browser.fill("tenant", "acct_south").await;
    browser.follow("Filter").await;
    browser.follow("given up on").await;
    browser.follow("Cancel messages…").await;
    browser.follow("Cancel 250 messages").await;
    browser.assert_shows("Cancelled 250 messages").await;
    browser.follow("Resume").await;
    assert!(!shop.queue.is_paused().await.unwrap());
}

#[tokio::test]
async fn messages_are_found_by_payload_and_time_and_then_replayed_or_erased() {
    let (_turn, shop, browser) = on_call().await;
    let since = "?since=2020-01-01T01:00:00%2B01:00";
    browser.open(&format!("{}{since}", shop.admin)).await;
    browser.fill("payload", "in_805@example.com").await;
    browser.follow("Filter").await;
    assert!(browser.url().await.contains("since=2020-01-01T00%3A00"));
    browser.follow("Replay…").await;
    browser.fill("rerun", "post-to-ledger").await;
    browser.follow("Replay 1 processed message").await;
    shop.posts(2, "evt_fine_2").await;
    shop.processes("evt_fine_2").await;

    browser.follow("Refresh").await;
    browser.follow("Erase…").await;
    browser.follow("Erase 1 message").await;
    let erased = shop.query_for("evt_fine_2").await;
    browser.open(&format!("{}{erased}", shop.admin)).await;
    browser.assert_shows("have been erased").await;
    assert!(!browser.text().await.contains("@example.com"));

    shop.send("invoice.paid", "evt_fine_3", "acct_north", "in_806")
        .await;
    shop.processes("evt_fine_3").await;
    browser.follow("All messages").await;
    browser.follow("evt_fine_3").await;
    browser.click("Replay…").await;
    browser.click("Run post-to-ledger again too").await;
    browser.follow("Replay it").await;
    shop.posts(2, "evt_fine_3").await;
}

#[tokio::test]
async fn a_key_is_looked_up_by_anyone_and_forgotten_only_with_full_access() {
    let (_turn, shop, browser) = on_call().await;
    for (role, may_forget) in [("viewer", false), ("named", true)] {
        browser.open(&shop.page(role)).await;
        browser.follow("Idempotency keys").await;
        browser.assert_shows("Failed").await;
        browser.fill("key", " \"paid-1\"").await;
        browser.follow("Look up").await;
        let shown = browser.text().await;
        assert!(
            shown.contains("Completed") && shown.contains("201"),
            "{shown}"
        );
        assert!(!shown.contains("card 4242") && !browser.url().await.contains("paid-1"));
        assert_eq!(shown.contains("Forget"), may_forget);
    }
    browser.click("Forget…").await;
    browser.follow("Forget it").await;
    browser.fill("key", "paid-1").await;
    browser.follow("Look up").await;
    browser.assert_shows("No such key").await;
}

#[tokio::test]
async fn each_access_gets_what_it_may_at_every_width() {
    let (_turn, shop, browser) = on_call().await;
    let dead = shop.query_for("evt_currency_1").await;
    for (width, height) in SCREENS {
        browser.resize(width, height).await;
        for (role, shown, has_buttons) in [
            ("admin", "evt_currency_1", true),
            ("named", "evt_currency_1", true),
            ("viewer", "evt_currency_1", false),
            ("denied", "You may not see these queues", false),
            ("stranger", "Please sign in", false),
        ] {
            browser.open(&format!("{}{dead}", shop.page(role))).await;
            assert_fits(&browser, role, width).await;
            browser.assert_shows(shown).await;
            let forms = browser.evaluate("document.forms.length > 0").await;
            assert_eq!(forms, Ok(json!(has_buttons)), "{role}");
        }
    }
}

/// Checks the page as it is, and then with each of its confirmations open.
async fn assert_fits(browser: &Browser, name: &str, width: u32) {
    const MISFITS: &str = "(() => {
        const page = document.documentElement;
        const overflows = box => box.scrollWidth > box.clientWidth;
        const misfits = [page, ...document.querySelectorAll('.scroll')].filter(overflows);
        for (const question of document.querySelectorAll('details.ask')) {
            question.open = true;
            const box = question.querySelector('form').getBoundingClientRect();
            if (box.left < 0 || box.right > page.clientWidth) misfits.push(question);
        }
        return misfits.map(box => box.innerText.slice(0, 40));
    })()";
    save_screenshot(browser, &format!("{name}-{width}")).await;
    let misfits = browser.evaluate(MISFITS).await;
    save_screenshot(browser, &format!("{name}-{width}-asking")).await;
    assert_eq!(misfits, Ok(json!([])), "{name} at {width} px");
}

async fn save_screenshot(browser: &Browser, name: &str) {
    if let Some(directory) = std::env::var_os("SCREENSHOTS") {
        let file = Path::new(&directory).join(format!("{name}.png"));
        std::fs::write(file, browser.screenshot().await).unwrap();
    }
}

#[tokio::test]
async fn every_view_fits_a_desktop_a_tablet_and_a_phone_and_keeps_text_as_text() {
    let (_turn, shop, browser) = on_call().await;
    let hostile = format!("?entity={MARKUP}");
    // Before the long labels arrive, since this is the manual's picture.
    save_screenshot(&browser, "manual").await;
    let [processed, dead, blocked] = shop.send_long_labels().await;
    let long = "x".repeat(200);
    let views = [
        ("messages", String::new()),
        ("filtered", "?state=dead&error=currency".to_owned()),
        ("failures", "?view=failures".to_owned()),
        ("refusals", "?view=refusals".to_owned()),
        ("blocked", blocked),
        ("processed", processed),
        ("dead", dead),
        ("confirm", format!("?confirm=replay&tenant={long}")),
        ("error", format!("?tenant=acct_north&since={long}")),
        ("keys", "?keys=true".to_owned()),
        ("hostile", hostile),
    ];
    for (width, height) in SCREENS {
        browser.resize(width, height).await;
        for (name, query) in &views {
            browser.open(&format!("{}{query}", shop.admin)).await;
            assert_fits(&browser, name, width).await;
        }
    }

    browser.follow("evt_").await;
    browser.assert_shows(&format!("{MARKUP}\\u{{200b}}")).await;
    let foreign = "document.querySelectorAll('img, script').length";
    assert_eq!(browser.evaluate(foreign).await, Ok(json!(0)));
    // The browser applies the style only if the page's policy has its hash.
    let margin = "getComputedStyle(document.body).margin";
    assert_eq!(browser.evaluate(margin).await, Ok(json!("0px")));
}
