//! Clients that stop sending or reading lose their room to those who need it, and slow ones do not.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::response::Response;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use hyper_util::service::TowerToHyperService;
use idempotency_guard::IdempotencyLayerBuilder;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout};

use crate::budget::{KIB, MIB, chunks, dripping, limited, send_in_background, stalled};
use crate::support::*;

const LARGE: usize = 1000 * KIB;

/// Text in which a piece that is lost or repeated shows.
fn content(size: usize) -> Bytes {
    let cycle: Vec<u8> = (0..251).collect();
    Bytes::from(cycle.repeat(size / 251 + 1)).slice(..size)
}

/// Answers `/large` and `/stream` with about 1 MiB, and anything else with 20 kB.
fn reports(builder: IdempotencyLayerBuilder) -> App {
    let app = App::unguarded(async |run, request: Request| {
        let body = match request.uri().path() {
            "/large" => content(LARGE).into(),
            "/stream" => Body::from_stream(chunks(100, 10 * KIB)),
            "/oversized" => Body::from_stream(chunks(200, 10 * KIB)),
            // It takes 8 s once it has room.
            "/slow" => Body::from_stream(chunks(8, 100 * KIB).then(async |chunk| {
                pass(1).await;
                chunk
            })),
            _ => content(20_000).into(),
        };
        // HTTP/2 remembers a header that it has not sent before.
        ([("x-run", run.to_string())], body)
    });
    app.under(builder.build().unwrap())
}

/// A connection to hyper's server through a pipe, so that the clock can be paused.
enum Connection {
    Http1(http1::SendRequest<Body>),
    Http2(http2::SendRequest<Body>),
}

impl Connection {
    async fn new(app: &App, version_2: bool) -> Self {
        let (near, far) = tokio::io::duplex(16 * KIB);
        let service = TowerToHyperService::new(app.router.clone());
        tokio::spawn(async move {
            let server = auto::Builder::new(TokioExecutor::new());
            drop(server.serve_connection(TokioIo::new(far), service).await);
        });
        if version_2 {
            let mut client = http2::Builder::new(TokioExecutor::new());
            let client = client.initial_stream_window_size(16 << 10);
            let (sender, connection) = client.handshake(TokioIo::new(near)).await.unwrap();
            tokio::spawn(connection);
            Self::Http2(sender)
        } else {
            let (sender, connection) = http1::handshake(TokioIo::new(near)).await.unwrap();
            tokio::spawn(connection);
            Self::Http1(sender)
        }
    }

    async fn open(&mut self, key: &str, path: &str) -> Response<Incoming> {
        let request = post(key).to(&format!("http://shop{path}")).into();
        match self {
            Self::Http1(sender) => sender.send_request(request).await.unwrap(),
            Self::Http2(sender) => sender.send_request(request).await.unwrap(),
        }
    }
}

/// Reads a frame every `seconds`, and gives the whole body or fails.
fn read_slowly<B>(response: Response<B>, seconds: u64) -> JoinHandle<Vec<u8>>
where
    B: http_body::Body<Data = Bytes, Error: std::fmt::Debug> + Unpin + Send + 'static,
{
    let mut body = response.into_body();
    tokio::spawn(async move {
        let mut read = Vec::new();
        while let Some(frame) = body.frame().await.map(Result::unwrap) {
            read.extend_from_slice(frame.data_ref().unwrap());
            pass(seconds).await;
        }
        read
    })
}

#[tokio::test(start_paused = true)]
async fn readers_that_have_stalled_cost_the_others_nothing_and_keep_their_keys() {
    let kinds = [
        ("/large", false),
        ("/large", true),
        ("/stream", false),
        ("/oversized", false),
    ];
    for (path, is_replay) in kinds {
        for version_2 in [false, true] {
            let app = reports(limited());
            app.send(post("medium")).await;
            app.send(post("large").to("/large")).await;
            let mut unread = Vec::new();
            for key in ["a", "b", "c", "d"] {
                if is_replay {
                    app.send(post(key).to(path)).await;
                }
                let mut connection = Connection::new(&app, version_2).await;
                unread.push((connection.open(key, path).await, connection));
            }
            pass(1).await;
            assert_eq!(app.send(post("large").to("/large")).await.status, 503);

            pass(15).await;
            let started = Instant::now();
            assert!(app.send(post("medium")).await.replayed());
            let upload = post("upload").body(vec![b'x'; 20_000]);
            assert_eq!(app.send(upload).await.status, 200);
            let mut replays = Vec::new();
            for _ in 0..4 {
                replays.push(app.open(post("large").to("/large")).await);
            }
            assert!(replays.iter().all(|replay| replay.status() == 200));
            drop(replays);
            assert_eq!(started.elapsed(), secs(0));

            for (response, _connection) in unread {
                assert!(response.into_body().collect().await.is_err());
            }
            let retry = app.send(post("a").to(path)).await;
            let expected = if path == "/oversized" { 410 } else { 200 };
            assert_eq!((retry.status, retry.replayed()), (expected, true));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_may_pause_for_as_long_as_nobody_needs_its_room() {
    let app = reports(limited());
    let unread = app.open(post("k").to("/large")).await;
    pass(3600).await;
    app.send(post("other").to("/large")).await;
    assert!(Reply::read(unread).await.body == content(LARGE));
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_is_served_while_stalled_ones_are_dropped() {
    for (path, whole) in [
        ("/large", content(LARGE)),
        ("/stream", vec![b'x'; LARGE].into()),
    ] {
        for version_2 in [false, true] {
            let app = reports(limited());
            let mut connection = Connection::new(&app, version_2).await;
            let slow = read_slowly(connection.open("slow", path).await, 2);
            let mut unread = Vec::new();
            while !slow.is_finished() {
                unread.push(app.open(post(&unread.len().to_string()).to("/large")).await);
                pass(6).await;
            }
            assert!(slow.await.unwrap() == whole);
            assert!(unread.swap_remove(0).into_body().collect().await.is_err());
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_has_read_its_replays_holds_no_room() {
    let app = reports(limited());
    let mut connection = Connection::new(&app, true).await;
    for key in 0..10 {
        let key = key.to_string();
        app.send(post(&key).to("/large")).await;
        let replay = Reply::read(connection.open(&key, "/large").await).await;
        assert_eq!((replay.status, replay.body.len()), (200, LARGE));
    }
}

#[tokio::test(start_paused = true)]
async fn unread_responses_cannot_pile_up_far_past_the_budget() {
    let held = Arc::new(());
    let counter = Arc::downgrade(&held);
    let app = App::unguarded(move |_, _| {
        let owner = Counted {
            _count: counter.upgrade(),
            data: vec![0; LARGE],
        };
        std::future::ready(Bytes::from_owner(owner))
    });
    let app = app.under(limited().build().unwrap());
    let mut unread = Vec::new();
    for key in 0..20 {
        unread.push(app.open(post(&key.to_string())).await);
        pass(1).await;
        let responses_held = Arc::strong_count(&held) - 1;
        assert!(responses_held <= 6, "{responses_held}");
    }
}

struct Counted {
    _count: Option<Arc<()>>,
    data: Vec<u8>,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}

/// Fills the budget and its overdraft.
async fn fill_with_responses(app: &App) -> Vec<Response> {
    let calls = (0..5).map(|key| post(&key.to_string()).to("/large"));
    join_all(calls.map(|call| app.open(call))).await
}

#[tokio::test(start_paused = true)]
async fn a_stream_behind_stalled_readers_ends_within_30_seconds_and_is_saved() {
    let app = reports(limited());
    let _unread = fill_with_responses(&app).await;
    let call = post("k").to("/stream");
    let first = timeout(secs(30), app.send(call.clone())).await.unwrap();
    assert_eq!(first.body.len(), LARGE);
    let retry = app.send(call).await;
    assert!(retry.replayed() && retry.body == first.body);
}

#[tokio::test(start_paused = true)]
async fn a_stream_behind_slow_readers_loses_neither_its_claim_nor_its_response() {
    let app = reports(limited().max_run_time(secs(10)).claim_ttl(secs(3)));
    let responses = fill_with_responses(&app).await.into_iter();
    let readers: Vec<_> = responses.map(|response| read_slowly(response, 1)).collect();

    let call = post("k").to("/slow");
    let first = app.begin(call.clone()).await;
    let runs = app.runs();
    pass(45).await;
    assert!(!first.is_finished());
    let duplicate = app.send(call).await;
    assert_eq!((duplicate.status, duplicate.body.len()), (200, 800 * KIB));
    assert_eq!(first.await.unwrap().body.len(), 800 * KIB);
    assert_eq!(app.runs(), runs);
    for reader in readers {
        assert_eq!(reader.await.unwrap().len(), LARGE);
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_stalls_or_trickles_loses_its_room_only_to_one_that_needs_it() {
    for upload in [|key| stalled(key, 1000), |key| dripping(key, 1000, 1)] {
        let app = App::new(limited());
        let older = send_in_background(&app, upload(1));
        pass(1).await;
        let newer = send_in_background(&app, upload(2));
        pass(1).await;

        let started = Instant::now();
        // It ends last. The paused clock may jump while a large body waits to be fingerprinted.
        let last_chunk = chunks(1, KIB).then(async |chunk| {
            pass(20).await;
            chunk
        });
        let body = Body::from_stream(chunks(500, KIB).chain(last_chunk));
        let needy = send_in_background(&app, post("k").streaming(body));
        older.await.unwrap().assert_problem(408, "slow-upload");
        assert!(started.elapsed() < secs(3));
        pass(15).await;
        assert!(!newer.is_finished());
        assert_eq!(needy.await.unwrap().status, 201);
        app.send(post("1")).await.assert_ran();
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_stalls_after_its_fingerprinted_start_holds_no_room() {
    let app = App::new(limited().fingerprint_first_bytes(MIB));
    let _running = [1, 2].map(|key| {
        let body = Body::from_stream(chunks(2, MIB).chain(stream::pending()));
        send_in_background(&app, post(&key.to_string()).streaming(body))
    });
    while app.runs() < 2 {
        tokio::task::yield_now().await;
    }
    pass(1).await;
    assert_eq!(app.send(post("k").body(vec![b'x'; MIB])).await.status, 201);
}
