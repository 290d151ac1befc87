//! An inbox with every kind of provider, whose handlers log their calls.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use axum::Json;
use idempotency_guard::ConfigError;
use idempotency_guard::inbox::{
    Batch, Field, GitHub, Inbox, Sender, SignatureAlgorithm, SignatureScheme, StandardWebhooks,
    Stripe,
};
use idempotency_guard::queue::{
    Delivery, DispatchOptions, Handler, HandlerError, MessageId, RetryPolicy,
};
use idempotency_guard::store::{Cleanup, QueueStore};
use serde_json::{Value, json};

use crate::{Flags, senders};

static LOG: Mutex<Vec<Value>> = Mutex::new(Vec::new());
static SECOND_CALLS: Mutex<BTreeMap<MessageId, u64>> = Mutex::new(BTreeMap::new());
static BENCH_CALLS: AtomicU64 = AtomicU64::new(0);

pub(crate) fn inbox(store: impl QueueStore, flags: &Flags) -> Result<Inbox, ConfigError> {
    let mut options = DispatchOptions::new().concurrency(24).batch_size(500);
    if let Some(lease) = flags.claim_ttl_ms {
        options = options.lease(lease);
    }
    if let Some(delay) = flags.retry_base_ms {
        options = options.retry(RetryPolicy::new().base_delay(delay));
    }
    if let Some(interval) = flags.cleanup_ms {
        options = options.cleanup(Cleanup::new().interval(interval));
    }
    if let Some(limit) = flags.max_per_tenant {
        options = options.max_per_tenant(limit);
    }
    let signature = Field::header("X-Acme-Signature");
    let scheme = SignatureScheme::new(SignatureAlgorithm::HmacSha256, "testbed", signature)?;
    let acme = Sender::new("acme", scheme.prefix("sha256="))
        .event_id(Field::json("id"))
        .entity(Field::json("entity"));
    let mut stripe = Stripe::new("whsec_testbed_new")?.secret("whsec_testbed_old")?;
    if flags.stripe_live_only {
        stripe = stripe.live_only();
    }
    let standard = StandardWebhooks::new("whsec_dGVzdGJlZC10ZXN0YmVkLXRlc3RiZWQt")?;
    let mut builder = Inbox::builder(store)
        .provider(stripe)
        .provider(GitHub::new("testbed")?)
        .provider(standard)
        .provider(acme.clone())
        .provider(acme.clone().key("batch").batch(Batch::array()))
        .provider(acme.clone().key("spare"))
        .provider(acme.key("bench"));

    let mut logged_keys = vec!["stripe", "github", "standard", "acme", "batch"];
    if flags.spare_handlers {
        logged_keys.push("spare");
    }
    for (key, provider) in senders::presets()? {
        builder = builder.provider(provider);
        logged_keys.push(key);
    }
    let logged = |handler| logged_keys.iter().copied().fold(handler, Handler::provider);
    builder
        .handler(Handler::new("count", count_call).provider("bench"))
        .handler(logged(Handler::new("first", first)))
        .handler(logged(Handler::new("second", second)))
        .dispatch(options)
        .build()
}

async fn count_call(_: Delivery) -> Result<(), HandlerError> {
    BENCH_CALLS.fetch_add(1, Relaxed);
    Ok(())
}

async fn first(delivery: Delivery) -> Result<(), HandlerError> {
    log("first", &delivery, true)
}

async fn second(delivery: Delivery) -> Result<(), HandlerError> {
    let payload: Value = delivery.json().unwrap_or_default();
    if let Some(milliseconds) = payload["test_sleep_ms"].as_u64() {
        tokio::time::sleep(Duration::from_millis(milliseconds)).await;
    }
    let failures = payload["test_failures"].as_u64().unwrap_or(0);
    let mut counts = SECOND_CALLS.lock().unwrap();
    let calls = counts.entry(delivery.id()).or_default();
    *calls += 1;
    let outcome = log("second", &delivery, *calls > failures);
    match payload["test_error"].as_str() {
        Some(text) if outcome.is_err() => Err(text.into()),
        _ => outcome,
    }
}

fn log(handler: &str, delivery: &Delivery, ok: bool) -> Result<(), HandlerError> {
    LOG.lock().unwrap().push(json!({
        "handler": handler,
        "provider": delivery.provider(),
        "event_id": delivery.event_id(),
        "event_type": delivery.event_type(),
        "tenant": delivery.tenant(),
        "entity": delivery.entity(),
        "ok": ok,
    }));
    if ok {
        Ok(())
    } else {
        Err("asked to fail".into())
    }
}

pub(crate) async fn handled() -> Json<Vec<Value>> {
    Json(LOG.lock().unwrap().clone())
}

pub(crate) fn count() -> u64 {
    BENCH_CALLS.load(Relaxed)
}
