//! These use a recorder and a subscriber for their own thread, on which the whole dispatcher runs.

use std::io;

use axum::body::Body;
use http::Request;
use idempotency_guard::MemoryStore;
use idempotency_guard::inbox::{
    Field, GenericHmac, Inbox, ParsedEvent, Provider, Verifier, Webhook, WebhookError,
};
use idempotency_guard::outbox::{Event, Outbox};
use idempotency_guard::queue::*;
use idempotency_guard::store::async_trait;
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use test_support::eventually;
use tower::ServiceExt;

use crate::outbox::Scripted;
use crate::support::*;

async fn shows(metrics: &PrometheusHandle, lines: &[&str]) {
    for line in lines {
        eventually(&format!("the metrics have {line}"), || async {
            metrics.render().lines().any(|l| l == *line)
        })
        .await;
    }
}

#[tokio::test]
async fn the_inbox_and_the_outbox_report_their_metrics() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _local = metrics::set_default_local_recorder(&recorder);
    let rig = Rig::new();
    rig.send("good").await;
    rig.send("bad").await;
    let handler = rig.handler("h", |delivery| {
        if delivery.event_id() == "bad" {
            Err("no".into())
        } else {
            Ok(())
        }
    });
    rig.start([handler], options().gauge_interval(ms(5)));
    rig.put(Event::new("order.placed", "").into_message().unwrap())
        .await;
    let outbox = Outbox::builder(
        rig.store.clone(),
        Scripted {
            outage: 0,
            calls: 0.into(),
        },
    );
    outbox
        .dispatch(options().gauge_interval(ms(5)))
        .build()
        .unwrap()
        .relay()
        .start();

    let lines = [
        r#"inbox_messages_processed{provider="stripe",event_type="invoice.paid"} 1"#,
        r#"inbox_messages_failed{provider="stripe",event_type="invoice.paid"} 5"#,
        r#"inbox_messages_dead_lettered{provider="stripe",event_type="invoice.paid"} 1"#,
        r#"inbox_handlers_attempts{handler="h",provider="stripe",event_type="invoice.paid"} 7"#,
        r#"inbox_handlers_successes{handler="h",provider="stripe",event_type="invoice.paid"} 1"#,
        r#"inbox_handlers_failures{handler="h",provider="stripe",event_type="invoice.paid"} 6"#,
        r#"inbox_handlers_duration_ms_count{handler="h"} 7"#,
        "inbox_batches_processed 6",
        "inbox_batch_size_sum 7",
        "inbox_processing_duration_ms_count 6",
        "inbox_queue_depth 0",
        "inbox_queue_oldest_age_seconds 0",
        "inbox_queue_dead_letters 1",
        r#"outbox_messages_processed{provider="outbox",event_type="order.placed"} 1"#,
        "outbox_queue_depth 0",
    ];
    shows(&recorder.handle(), &lines).await;
}

struct KeysAway;

#[async_trait]
impl Verifier for KeysAway {
    async fn verify(&self, _: &Webhook) -> Result<(), WebhookError> {
        Err(WebhookError::unavailable("The keys are away."))
    }
}

async fn refuse_webhooks() {
    let signed = GenericHmac::new("secret").unwrap();
    let parse = |_: &Webhook| Ok::<_, WebhookError>(ParsedEvent::new("t"));
    let inbox = Inbox::builder(MemoryStore::new())
        .provider(signed.event_id(Field::none()))
        .provider(Provider::new("away", KeysAway, parse))
        .build()
        .unwrap();
    for (path, status) in [("/webhooks/generic", 400), ("/webhooks/away", 503)] {
        let request = Request::post(path).header("X-Signature-256", "00".repeat(32));
        let request = request.body(Body::from("{}")).unwrap();
        let router: axum::Router = inbox.router();
        assert_eq!(router.oneshot(request).await.unwrap().status(), status);
    }
}

#[tokio::test]
async fn a_refused_webhook_is_counted_once_by_whose_fault_it_is() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _local = metrics::set_default_local_recorder(&recorder);
    refuse_webhooks().await;
    let rendered = recorder.handle().render();
    let series = test_support::series(&rendered, "inbox");
    let expected = [
        r#"inbox_messages_invalid{provider="generic"} 1"#,
        r#"inbox_messages_unavailable{provider="away",kind="provider-unavailable"} 1"#,
    ];
    assert_eq!(series, expected);
}

#[tokio::test]
async fn the_queues_export_what_their_alerts_watch() {
    let incidents = async {
        refuse_webhooks().await;
        let rig = Rig::new();
        rig.send("bad").await;
        let for_nobody = Event::new("unknown", "").queue_name(INBOX);
        rig.put(for_nobody.into_message().unwrap()).await;
        let failing = rig.handler("h", |_| Err("no".into())).provider("stripe");
        rig.start([failing], options().gauge_interval(ms(5)));

        rig.put(Event::new("hopeless", "").into_message().unwrap())
            .await;
        let publisher = Scripted {
            outage: 0,
            calls: 0.into(),
        };
        let outbox = Outbox::builder(rig.store.clone(), publisher);
        let outbox = outbox.dispatch(options().gauge_interval(ms(5))).build();
        outbox.unwrap().relay().start();
        rig
    };
    crate::alerts::assert_exported(&["inbox_", "outbox_"], incidents).await;
}

#[tokio::test]
async fn a_sender_cannot_make_labels_without_end() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _local = metrics::set_default_local_recorder(&recorder);
    let rig = Rig::new();
    for number in 0..600 {
        rig.put(
            Event::new(number.to_string(), "")
                .queue_name(INBOX)
                .into_message()
                .unwrap(),
        )
        .await;
    }
    rig.start([rig.succeeding("h").provider("another")], options());
    let lines = [
        r#"inbox_messages_processed{provider="outbox",event_type="other"} 100"#,
        r#"inbox_messages_unmatched{provider="outbox",event_type="other"} 100"#,
    ];
    shows(&recorder.handle(), &lines).await;
}

impl io::Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(String::from_utf8_lossy(bytes));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// What this thread logs while the guard lives.
pub(crate) fn capture_log() -> (Log, impl Sized) {
    let output = Log::default();
    let writer = output.clone();
    // With one subscriber, tracing caches each span's interest from whichever test's thread meets
    // it first.
    let second = tracing::Dispatch::new(tracing_subscriber::registry());
    let local = tracing::subscriber::set_default(
        tracing_subscriber::fmt()
            .with_writer(move || writer.clone())
            .finish(),
    );
    (output, (local, second))
}

#[tokio::test]
async fn an_outbox_warns_that_it_ignores_a_handler_timeout() {
    let (output, _capturing) = capture_log();
    for (options, warns) in [(options(), false), (options().handler_timeout(HOUR), true)] {
        let publisher = Scripted {
            outage: 0,
            calls: 0.into(),
        };
        let outbox = Outbox::builder(MemoryStore::new(), publisher);
        outbox.dispatch(options).build().unwrap();
        assert_eq!(output.lines().concat().contains("`handler_timeout`"), warns);
    }
}

#[tokio::test]
async fn handlers_run_inside_the_spans_and_no_payload_is_logged() {
    let rig = Rig::new();
    let (output, _capturing) = capture_log();
    let handler = Handler::new("h", async |delivery: Delivery| {
        tracing::info!("handling {delivery:?}");
        delivery.json::<u32>()?;
        Ok(())
    });
    rig.start([handler], options());
    let id = rig
        .put(
            Event::new("paid", r#""4242-4242""#)
                .queue_name(INBOX)
                .into_message()
                .unwrap(),
        )
        .await;
    assert!(
        rig.dead(id).await.attempts[0]
            .error
            .as_ref()
            .unwrap()
            .contains("4242-4242")
    );
    let lines = output.lines();
    let line = lines.iter().find(|line| line.contains("handling")).unwrap();
    for part in [
        "inbox.process_batch",
        "inbox.batch_size",
        "inbox.dispatch",
        "inbox.message_id",
        "inbox.event_type",
    ] {
        assert!(line.contains(part), "{line}");
    }
    assert!(!lines.concat().contains("4242-4242"));
}
