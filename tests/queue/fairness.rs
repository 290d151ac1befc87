//! The limit on one tenant's share. Time is paused, so every duration here is exact.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::queue::*;
use idempotency_guard::store::{Labels, NewMessage};
use tokio::time::sleep;

use crate::faulty::Faulty;
use crate::support::*;

async fn send_for(rig: &Rig, tenant: Option<&str>, count: usize, entity: Option<&str>) {
    for _ in 0..count {
        let event_id = MessageId::random().to_string();
        let tenant = tenant.map(Into::into);
        let labels = Labels::new(
            "p".into(),
            "t".into(),
            event_id,
            tenant,
            entity.map(Into::into),
        );
        rig.put(NewMessage::new(INBOX, labels, Bytes::new(), Bytes::new()))
            .await;
    }
}

#[derive(Clone, Copy, Default)]
struct Usage {
    started: usize,
    running: usize,
    peak: usize,
}

/// Each tenant's use of a handler.
#[derive(Clone, Default)]
struct Meter(Arc<Mutex<HashMap<String, Usage>>>);

impl Meter {
    fn handler(&self, name: &str, duration: Duration) -> Handler {
        let meter = self.clone();
        Handler::new(name, move |delivery: Delivery| {
            let meter = meter.clone();
            async move {
                let tenant = delivery.tenant().unwrap_or_default();
                meter.update(tenant, |usage| {
                    usage.started += 1;
                    usage.running += 1;
                    usage.peak = usage.peak.max(usage.running);
                });
                sleep(duration).await;
                meter.update(tenant, |usage| usage.running -= 1);
                Ok(())
            }
        })
    }

    fn update(&self, tenant: &str, change: impl FnOnce(&mut Usage)) {
        change(self.0.lock().unwrap().entry(tenant.to_owned()).or_default());
    }

    fn of(&self, tenant: &str) -> Usage {
        self.0
            .lock()
            .unwrap()
            .get(tenant)
            .copied()
            .unwrap_or_default()
    }
}

#[tokio::test(start_paused = true)]
async fn other_tenants_and_messages_without_one_start_at_once_behind_a_backlog() {
    let rig = Rig::new();
    let meter = Meter::default();
    send_for(&rig, Some("busy"), 5000, None).await;
    let options = options().concurrency(10).max_per_tenant(3);
    rig.start([meter.handler("h", ms(1000))], options);
    sleep(ms(2500)).await;

    send_for(&rig, Some("quiet"), 1, None).await;
    send_for(&rig, None, 6, None).await;
    sleep(ms(10)).await;
    assert_eq!(meter.of("quiet").started, 1);
    assert_eq!(meter.of("").peak, 6);
    assert_eq!(meter.of("busy").peak, 3);
    assert_eq!(meter.of("busy").started, 9);
}

#[tokio::test(start_paused = true)]
async fn a_quiet_tenant_gets_a_turn_when_busy_ones_fill_the_slots_below_their_limits() {
    let rig = Rig::new();
    let meter = Meter::default();
    for tenant in ["a", "b", "c", "d"] {
        send_for(&rig, Some(tenant), 1000, None).await;
    }
    let options = options().concurrency(10).max_per_tenant(8);
    rig.start([meter.handler("h", ms(1000))], options);
    sleep(ms(10_500)).await;
    send_for(&rig, Some("quiet"), 1, None).await;
    sleep(ms(2000)).await;
    assert_eq!(meter.of("quiet").started, 1);
}

#[tokio::test(start_paused = true)]
async fn more_backlogs_than_slots_take_turns_and_all_finish() {
    let rig = Rig::new();
    let meter = Meter::default();
    let tenants: Vec<_> = (0..80).map(|number| number.to_string()).collect();
    for tenant in &tenants {
        send_for(&rig, Some(tenant), 20, None).await;
        send_for(&rig, Some(tenant), 3, Some("entity")).await;
    }
    let handlers = [meter.handler("a", ms(10)), meter.handler("b", ms(7))];
    let running = rig.start(handlers, options().concurrency(5).max_per_tenant(2));
    sleep(ms(10_000)).await;
    assert_eq!(rig.queue.counts().await.unwrap().processed, 80 * 23);
    for tenant in &tenants {
        assert_eq!(meter.of(tenant).started, 2 * 23);
        assert!(meter.of(tenant).peak <= 2);
    }

    // A tenant that was backlogged is fetched for as usual afterwards.
    send_for(&rig, Some("0"), 1, None).await;
    sleep(ms(100)).await;
    assert_eq!(meter.of("0").started, 2 * 24);
    running.drain().await;
}

#[tokio::test(start_paused = true)]
async fn stopping_hands_back_the_messages_that_wait_for_their_tenants_share() {
    let rig = Rig::new();
    let meter = Meter::default();
    send_for(&rig, Some("busy"), 50, None).await;
    let running = rig.start([meter.handler("h", ms(1000))], options().max_per_tenant(2));
    sleep(ms(10)).await;
    running.drain().await;
    let counts = rig.queue.counts().await.unwrap();
    assert_eq!(
        [counts.pending, counts.running, counts.processed],
        [48, 0, 2]
    );
}

#[tokio::test(start_paused = true)]
async fn a_dispatcher_of_one_tenant_keeps_to_the_limit_too() {
    let rig = Rig::new();
    let meter = Meter::default();
    send_for(&rig, Some("mine"), 20, None).await;
    send_for(&rig, Some("theirs"), 20, None).await;
    let options = options().tenant("mine").max_per_tenant(2);
    rig.start([meter.handler("h", ms(10))], options);
    sleep(ms(1000)).await;
    assert_eq!([meter.of("mine").started, meter.of("mine").peak], [20, 2]);
    assert_eq!(meter.of("theirs").started, 0);
}

fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|number| number.to_string()).collect()
}

#[tokio::test(start_paused = true)]
async fn a_quiet_tenant_waits_for_one_round_behind_150_whole_backlogs() {
    for except_time in [ms(0), ms(25)] {
        let mut store = Faulty::default();
        store.except_time = except_time;
        let rig = Rig::on(store);
        let meter = Meter::default();
        for tenant in numbered(150) {
            send_for(&rig, Some(&tenant), 20, None).await;
        }
        send_for(&rig, Some("quiet"), 1, None).await;
        let options = options().concurrency(24).batch_size(500).max_per_tenant(2);
        let running = rig.start([meter.handler("h", ms(500))], options);
        // A round takes 3 s, and the backlogs 62 s. Finding each tenant takes a fetch and a rest.
        sleep(ms(5000) + except_time * 2 * 150).await;
        assert_eq!(meter.of("quiet").started, 1, "{except_time:?}");
        running.cancel().await;
    }
}

#[tokio::test(start_paused = true)]
async fn ten_thousand_tenants_take_turns_and_a_new_one_does_not_wait_for_them() {
    let rig = Rig::new();
    let meter = Meter::default();
    let tenants = numbered(10_000);
    for _ in 0..3 {
        for tenant in &tenants {
            send_for(&rig, Some(tenant), 1, None).await;
        }
    }
    send_for(&rig, Some("first"), 1, None).await;
    // A round takes 200 s.
    let options = options().concurrency(50).max_per_tenant(2);
    rig.start([meter.handler("h", ms(1000))], options);
    sleep(ms(210_000)).await;
    assert_eq!(meter.of("first").started, 1);

    send_for(&rig, Some("second"), 1, None).await;
    sleep(ms(3000)).await;
    assert_eq!(meter.of("second").started, 1);
    let with_turns = |turns| {
        let names = tenants.iter();
        names.filter(|name| meter.of(name).started == turns).count()
    };
    assert_eq!(with_turns(0), 0);
    // The first to be found also fill the slots that are idle while the rest are being found.
    assert!(with_turns(3) < 200, "{}", with_turns(3));
}

#[tokio::test(start_paused = true)]
async fn turns_do_not_leave_quick_handlers_waiting_for_a_distant_store() {
    for (tenants, each) in [(3000, 2), (300, 20), (30, 200), (1, 6000)] {
        let mut store = Faulty::default();
        store.fetch_time = ms(20);
        store.except_time = ms(20);
        let rig = Rig::on(store);
        for _ in 0..each {
            for tenant in numbered(tenants) {
                send_for(&rig, Some(&tenant), 1, None).await;
            }
        }
        let options = options().concurrency(24).batch_size(500).max_per_tenant(8);
        let running = rig.start([Meter::default().handler("h", ms(1))], options);
        // A fetch for each message would take two minutes.
        sleep(ms(3000)).await;
        let processed = rig.queue.counts().await.unwrap().processed;
        assert_eq!(processed, 6000, "{tenants} tenants");
        running.cancel().await;
    }
}

#[tokio::test(start_paused = true)]
async fn messages_without_a_tenant_and_backlogged_tenants_starve_neither_side() {
    let rig = Rig::new();
    let meter = Meter::default();
    let tenants = numbered(20);
    for tenant in &tenants {
        send_for(&rig, Some(tenant), 100, None).await;
    }
    send_for(&rig, None, 2000, None).await;
    let options = options().concurrency(10).max_per_tenant(2);
    rig.start([meter.handler("h", ms(100))], options);
    sleep(ms(10_000)).await;
    let without_tenant = meter.of("").started;
    assert!((350..=650).contains(&without_tenant), "{without_tenant}");
    assert!(tenants.iter().all(|tenant| meter.of(tenant).started >= 15));
}

#[tokio::test(start_paused = true)]
async fn a_backlog_is_seldom_passed_over_in_vain_while_messages_keep_coming() {
    let mut store = Faulty::default();
    store.except_time = ms(10);
    let rig = Rig::on(store);
    let meter = Meter::default();
    send_for(&rig, Some("busy"), 3000, None).await;
    rig.start([meter.handler("h", ms(1))], options().max_per_tenant(2));
    for _ in 0..1000 {
        send_for(&rig, Some("busy"), 1, None).await;
        sleep(ms(1)).await;
    }
    assert!(rig.store.except_sizes.lock().unwrap().len() <= 25);
    assert!(meter.of("busy").started >= 1800);
}

#[tokio::test(start_paused = true)]
async fn a_store_that_cannot_pass_over_many_tenants_still_gets_through_them() {
    let mut store = Faulty::default();
    store.max_except = Some(10);
    let rig = Rig::on(store);
    let meter = Meter::default();
    for tenant in numbered(40) {
        send_for(&rig, Some(&tenant), 10, None).await;
    }
    rig.start([meter.handler("h", ms(500))], options().max_per_tenant(2));
    sleep(ms(60_000)).await;
    assert_eq!(rig.queue.counts().await.unwrap().processed, 400);
}

#[tokio::test(start_paused = true)]
async fn a_message_between_two_handlers_leaves_its_tenants_share_to_the_next() {
    let mut store = Faulty::default();
    store.settle_time = ms(20);
    let rig = Rig::on(store);
    let meter = Meter::default();
    send_for(&rig, Some("busy"), 5000, None).await;
    let handlers = [meter.handler("a", ms(1)), meter.handler("b", ms(1))];
    let options = options().concurrency(24).batch_size(500).max_per_tenant(4);
    let running = rig.start(handlers, options);
    sleep(ms(3000)).await;
    running.drain().await;
    // Holding the share through each checkpoint would allow 4 messages in 20 ms, or 600 in all.
    let counts = rig.queue.counts().await.unwrap();
    assert!(counts.processed >= 2000, "{counts:?}");
    assert_eq!(counts.running, 0);
    assert_eq!(meter.of("busy").peak, 4);
}

#[tokio::test(start_paused = true)]
async fn a_slow_second_handler_keeps_to_the_limit_and_no_handler_runs_twice() {
    let mut store = Faulty::default();
    store.settle_time = ms(20);
    let rig = Rig::on(store);
    let meter = Meter::default();
    send_for(&rig, Some("busy"), 40, None).await;
    let handlers = [meter.handler("a", ms(1)), meter.handler("b", ms(1500))];
    rig.start(handlers, options().max_per_tenant(2));
    sleep(ms(40_000)).await;
    assert_eq!(rig.queue.counts().await.unwrap().processed, 40);
    assert_eq!([meter.of("busy").started, meter.of("busy").peak], [80, 2]);
}
