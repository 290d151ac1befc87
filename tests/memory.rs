//! What requests cost, in allocated bytes: unlike time, those are the same on every run.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::fmt::Debug;
use std::time::Duration;

use allocation_counter::{AllocationInfo, measure};
use axum::body::{Body, Bytes};
use futures_util::future::join_all;
use futures_util::{FutureExt, StreamExt, stream};
use http::{Request, Response};
use http_body_util::{BodyExt, Empty};
use idempotency_guard::inbox::{
    Batch, Field, GenericHmac, Inbox, ParsedEvent, Provider, Verifier, Webhook, WebhookError,
};
use idempotency_guard::store::{Claim, KeyStore, RecordKind, Store, StoreKey, async_trait};
use idempotency_guard::testing::{FailingStore, StoreCall, StoreFault};
use idempotency_guard::{IdempotencyLayer, MemoryStore};
use tower::{Layer, Service, ServiceExt, service_fn};

const MIB: u64 = 1 << 20;

/// Runs `work` on this thread, where its allocations are counted, with a clock that skips every
/// wait.
fn cost_of(work: impl Future<Output = ()>) -> AllocationInfo {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    measure(|| runtime.block_on(work))
}

fn guarded(
    respond: fn() -> Body,
) -> impl Service<
    Request<Body>,
    Response = Response<impl http_body::Body<Error: Debug>>,
    Error = Infallible,
> + Clone {
    IdempotencyLayer::new(MemoryStore::new()).layer(service_fn(move |_| async move {
        tokio::time::sleep(Duration::from_secs(1)).await;
        Ok(Response::new(respond()))
    }))
}

fn post(content_type: &str, body: impl Into<Body>) -> Request<Body> {
    let request = Request::post("/generic")
        .header("idempotency-key", "k")
        .header("content-type", content_type);
    request.body(body.into()).unwrap()
}

fn endless() -> Body {
    Body::from_stream(stream::repeat_with(|| {
        Ok::<_, Infallible>(Bytes::from(vec![b' '; 16 << 10]))
    }))
}

#[test]
fn a_request_without_a_key_allocates_nothing() {
    let inner = service_fn(|_| {
        std::future::ready(Ok::<_, Infallible>(Response::new(Empty::<Bytes>::new())))
    });
    let mut service = IdempotencyLayer::new(MemoryStore::new()).layer(inner);
    let request = Request::post("/");
    let request = request
        .header("content-type", "text/plain")
        .body(Empty::<Bytes>::new())
        .unwrap();
    let cost = measure(|| {
        assert_eq!(
            service
                .call(request)
                .now_or_never()
                .unwrap()
                .unwrap()
                .status(),
            200
        )
    });
    assert_eq!(cost.count_total, 0);
}

/// Fills a store with small responses, of which one in `one_kept_in` outlasts a purge. Returns the
/// bytes that are then allocated, and those that the store counts.
fn bytes_after_a_purge(one_kept_in: u32) -> (i64, i64) {
    let minute = Duration::from_secs(60);
    let mut kept = None;
    let cost = cost_of(async {
        let store = kept.insert(MemoryStore::new());
        for number in 0..100_000_u32 {
            let key = StoreKey::new("", None, &number.to_string());
            let minutes = if number % one_kept_in == 0 { 2 } else { 1 };
            let claim = Claim::new(key, [0; 32].into(), minute, minute * minutes);
            store.complete(&claim, vec![7; 280].into()).await.unwrap();
        }
        tokio::time::advance(minute).await;
        store.purge(RecordKind::Keys, usize::MAX).await.unwrap();
    });
    (cost.bytes_current, kept.unwrap().used_bytes() as i64)
}

#[test]
fn stored_keys_take_no_more_than_the_store_counts() {
    let (allocated, counted) = bytes_after_a_purge(1);
    assert_eq!(counted, 100_000 * 480);
    assert!(allocated <= counted, "{allocated}");
}

#[test]
fn a_few_lasting_keys_do_not_keep_the_memory_of_those_around_them() {
    let (allocated, counted) = bytes_after_a_purge(20);
    assert_eq!(counted, 5000 * 480);
    assert!(allocated <= counted + 2 * MIB as i64, "{allocated}");
}

// A growing buffer doubles, and is counted twice while it moves: hence three times the limit in the
// next tests.

#[test]
fn an_endless_upload_is_refused_in_bounded_memory() {
    let cost = cost_of(async {
        assert_eq!(
            guarded(Body::empty)
                .oneshot(post("application/json", endless()))
                .await
                .unwrap()
                .status(),
            413
        );
    });
    assert!(cost.bytes_max < 3 * 10 * MIB, "{cost:?}");
}

#[test]
fn an_endless_webhook_is_refused_in_bounded_memory() {
    let provider = GenericHmac::new("secret")
        .unwrap()
        .event_id(Field::json("id"));
    let inbox = Inbox::builder(MemoryStore::new())
        .provider(provider)
        .build()
        .unwrap();
    let cost = cost_of(async {
        assert_eq!(
            inbox
                .service()
                .oneshot(post("application/json", endless()))
                .await
                .unwrap()
                .status(),
            413
        );
    });
    assert!(cost.bytes_max < 3 * 25 * MIB, "{cost:?}");
}

struct Trusting;

#[async_trait]
impl Verifier for Trusting {
    async fn verify(&self, _: &Webhook) -> Result<(), WebhookError> {
        Ok(())
    }
}

#[test]
fn a_burst_of_batches_stays_within_the_budget_and_each_passes_alone() {
    let batch = format!("[{}0]", "0,".repeat(999));
    // Each event repeats its tenant.
    for tenant_size in [1, 2000] {
        let store = FailingStore::new(MemoryStore::new());
        store.fail(
            StoreCall::Enqueue,
            StoreFault::DelayReply(Duration::from_millis(1)),
        );
        let parse = move |_: &Webhook| Ok(ParsedEvent::new("t").tenant("t".repeat(tenant_size)));
        let provider = Provider::new("generic", Trusting, parse).batch(Batch::array());
        let inbox = Inbox::builder(store)
            .provider(provider)
            .max_request_body(MIB as usize)
            .max_buffered_bytes(8 * MIB as usize)
            .build()
            .unwrap();
        let send = || {
            inbox
                .service()
                .oneshot(post("application/json", batch.clone()))
        };
        let cost = cost_of(async {
            let answers = join_all((0..12).map(|_| send())).await;
            let statuses: BTreeSet<_> = answers.iter().flatten().map(Response::status).collect();
            assert!(
                statuses
                    .iter()
                    .all(|status| status.is_success() || *status == 503)
            );
            assert!(statuses.first().unwrap().is_success());
            assert!(send().await.unwrap().status().is_success());
        });
        // Large requests may fill half of the budget.
        assert!(cost.bytes_max < 5 * MIB, "{cost:?}");
    }
}

#[test]
fn an_upload_in_single_bytes_costs_no_more_than_its_size() {
    let cost = cost_of(async {
        let drip = stream::repeat(Ok::<_, Infallible>(Bytes::from_static(b" "))).take(MIB as usize);
        let response = guarded(Body::empty)
            .oneshot(post("text/plain", Body::from_stream(drip)))
            .await
            .unwrap();
        assert_eq!(response.status(), 200);
    });
    assert!(cost.bytes_max < 3 * MIB, "{cost:?}");
}

#[test]
fn an_endless_stream_is_bounded_whether_or_not_its_client_reads() {
    let cost = cost_of(async {
        let service = guarded(endless);
        let unread = service
            .clone()
            .oneshot(post("text/plain", ""))
            .await
            .unwrap();
        tokio::time::sleep(Duration::from_secs(3600)).await;
        assert_eq!(
            service
                .oneshot(post("text/plain", ""))
                .await
                .unwrap()
                .status(),
            410
        );
        let mut body = std::pin::pin!(unread.into_body());
        for _ in 0..10_000 {
            body.frame().await.unwrap().unwrap();
        }
    });
    assert!(cost.bytes_max < 5 * MIB, "{cost:?}");
}

#[test]
fn ten_thousand_waiters_share_one_copy_of_the_response() {
    let cost = cost_of(async {
        let service = guarded(|| vec![b'r'; 100_000].into());
        let answers =
            join_all((0..=10_000).map(|_| service.clone().oneshot(post("text/plain", "")))).await;
        assert!(
            answers
                .iter()
                .flatten()
                .all(|answer| answer.status() == 200)
        );
    });
    assert!(cost.bytes_max < 10_000 * 6000, "{cost:?}");
}

#[test]
fn ten_times_the_body_costs_about_ten_times_as_much() {
    const JSON: &str = "application/json";
    let shapes = [
        (JSON, "{", r#""b":1,"a":2,"#, r#""c":3}"#),
        (JSON, "[", r#"{"z":"\u00e9","y":[{}]},"#, "0]"),
        (JSON, "", "[", ""),
        ("application/x-www-form-urlencoded", "", "b=%20&a&", ""),
        (
            "multipart/form-data; boundary=x",
            "",
            "--x\r\n\r\npart\r\n",
            "--x--\r\n",
        ),
    ];
    for (content_type, start, item, end) in shapes {
        let [usual, large] = [MIB / 2, 5 * MIB].map(|size| {
            let body = [start, &item.repeat(size as usize / item.len()), end].concat();
            cost_of(async {
                assert_eq!(
                    guarded(Body::empty)
                        .oneshot(post(content_type, body))
                        .await
                        .unwrap()
                        .status(),
                    200
                )
            })
        });
        // Buffers double, so ten times the content can need sixteen times the room.
        assert!(
            large.bytes_total <= 16 * usual.bytes_total,
            "{item}: {usual:?}, then {large:?}"
        );
        assert!(large.bytes_max <= 12 * 5 * MIB, "{item}: {large:?}");
    }
}
