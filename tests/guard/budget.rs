//! The bound on the bodies of all requests together.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::body::{Body, Bytes};
use axum::extract::Request;
use futures_util::future::join_all;
use futures_util::{FutureExt, StreamExt, stream};
use idempotency_guard::IdempotencyLayerBuilder;

use crate::support::*;

pub(crate) const KIB: usize = 1 << 10;
pub(crate) const MIB: usize = 1 << 20;

/// Room for two large uploads, or for four responses.
pub(crate) fn limited() -> IdempotencyLayerBuilder {
    builder().max_request_body(MIB).max_buffered_bytes(4 * MIB)
}

pub(crate) fn chunks(
    count: usize,
    size: usize,
) -> impl futures_util::Stream<Item = Result<Bytes, &'static str>> {
    stream::repeat(Ok(Bytes::from(vec![b'x'; size]))).take(count)
}

/// An upload that declares 1 MiB, sends `sent` KiB of it, and stalls.
pub(crate) fn stalled(key: usize, sent: usize) -> Request {
    let body = Body::from_stream(chunks(sent, KIB).chain(stream::pending()));
    post(&key.to_string()).streaming(declaring(MIB as u64, body))
}

/// The same, but it goes on with `more` bytes each second.
pub(crate) fn dripping(key: usize, sent: usize, more: usize) -> Request {
    let drops = chunks((MIB - sent * KIB) / more, more).then(async |drop| {
        pass(1).await;
        drop
    });
    let body = Body::from_stream(chunks(sent, KIB).chain(drops));
    post(&key.to_string()).streaming(declaring(MIB as u64, body))
}

pub(crate) fn send_in_background(app: &App, request: Request) -> tokio::task::JoinHandle<Reply> {
    let app = app.clone();
    tokio::spawn(async move { app.send(request).await })
}

#[tokio::test(start_paused = true)]
async fn large_uploads_past_the_budget_get_503_while_smaller_ones_run() {
    let app = App::new(limited());
    let held = [1, 2].map(|key| send_in_background(&app, dripping(key, 1000, KIB)));
    pass(1).await;

    let large = post("large").body(vec![b'x'; 500 * KIB]);
    app.send(large.clone())
        .await
        .assert_problem(503, "overloaded");
    app.send(post("small")).await.assert_ran();
    app.send(post("medium").body(vec![b'x'; 100 * KIB]))
        .await
        .assert_ran();

    for upload in held {
        upload.await.unwrap().assert_ran();
    }
    app.send(large).await.assert_ran();
}

#[tokio::test(start_paused = true)]
async fn a_length_that_is_only_declared_takes_no_room() {
    let app = App::new(limited());
    let _idle: Vec<_> = (0..50)
        .map(|key| send_in_background(&app, stalled(key, 2)))
        .collect();
    pass(1).await;
    app.send(post("k").body(vec![b'x'; MIB])).await.assert_ran();
}

#[tokio::test(start_paused = true)]
async fn a_body_counts_until_its_handler_returns() {
    let app = App::new(limited());
    let large = |key| post(key).body(vec![b'x'; MIB]);
    let first = app.begin(large("a").taking(5)).await;
    let _second = app.begin(large("b").taking(50)).await;
    assert_eq!(app.send(large("c")).await.status, 503);
    drop(first.await);
    app.send(large("c")).await.assert_ran();
}

#[tokio::test(start_paused = true)]
async fn streams_whose_clients_do_not_read_wait_for_room_and_are_all_saved() {
    let produced = Arc::new(AtomicUsize::new(0));
    let counter = produced.clone();
    let app = App::unguarded(move |_, _| {
        let counter = counter.clone();
        let counted = chunks(100, 10 * KIB).inspect(move |_| {
            counter.fetch_add(10 * KIB, SeqCst);
        });
        async { Body::from_stream(counted) }
    });
    let app = app.under(limited().build().unwrap());
    let calls: Vec<_> = (0..30).map(|key| post(&key.to_string())).collect();
    let unread = join_all(calls.iter().map(|call| app.open(call.clone()))).await;
    pass(10).await;
    assert!(produced.load(SeqCst) <= 7 * MIB, "{produced:?}");

    for reply in join_all(unread.into_iter().map(Reply::read)).await {
        assert_eq!(reply.body.len(), 1000 * KIB);
    }
    for call in calls {
        let replay = app.send(call).await;
        assert!(replay.replayed());
        assert_eq!(replay.body.len(), 1000 * KIB);
    }
}

#[tokio::test]
async fn large_replays_that_are_not_read_are_bounded_too() {
    let app = App::unguarded(async |_, _| vec![b'x'; 1000 * KIB]);
    let app = app.under(limited().build().unwrap());
    app.send(post("k")).await;
    let mut unread = Vec::new();
    for _ in 0..4 {
        unread.push(app.open(post("k")).await);
    }
    app.send(post("k")).await.assert_problem(503, "overloaded");
    drop(unread);
    assert!(app.send(post("k")).await.replayed());
}

#[test]
fn the_budget_must_have_room_for_the_largest_body() {
    let error = builder().max_buffered_bytes(19 * MIB).build().unwrap_err();
    assert_eq!(error.field(), "max_buffered_bytes");
    builder().max_request_body(usize::MAX).build().unwrap();
}

#[test]
fn a_large_body_is_fingerprinted_on_a_blocking_thread_and_a_small_one_in_place() {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime
        .enable_time()
        .max_blocking_threads(1)
        .build()
        .unwrap();
    runtime.block_on(async {
        let (unblock, blocked) = std::sync::mpsc::channel::<()>();
        tokio::task::spawn_blocking(move || blocked.recv());
        let app = App::new(builder());
        let padded = format!(r#"{{"amount":1}}{}"#, " ".repeat(MIB));
        let mut large = Box::pin(app.send(post("k").body(padded)));
        assert!((&mut large).now_or_never().is_none());

        let small = app.send(post("k")).await;
        small.assert_ran();
        drop(unblock);
        large.await.assert_replays(&small);
    });
}
