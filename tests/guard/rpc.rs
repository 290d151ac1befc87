//! Calls whose outcome is at the end of their response: gRPC, gRPC-Web and Connect.

use std::io::Write;

use axum::body::{Body, Bytes};
use axum::http::HeaderMap;
use base64::prelude::*;
use flate2::write::GzEncoder;
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::StreamBody;
use idempotency_guard::IdempotencyLayerBuilder;

use crate::support::*;

const NATIVE: &str = "application/grpc";
const WEB: &str = "application/grpc-web+proto";
const TEXT: &str = "application/grpc-web-text";
const CONNECT: &str = "application/connect+proto";

const ORIGINAL_STATUS: &str = "x-idempotent-original-status";

fn message(flags: u8, content: impl AsRef<[u8]>) -> Vec<u8> {
    let content = content.as_ref();
    let length = (content.len() as u32).to_be_bytes();
    [&[flags], &length[..], content].concat()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// A response, which can be sent in pieces of any size.
#[derive(Clone, Debug)]
struct Script {
    content_type: &'static str,
    data: Vec<u8>,
    trailers: Option<HeaderMap>,
}

impl Script {
    /// Some messages, which hold bytes that look like an end, and then `end`.
    fn new(content_type: &'static str, end: &[u8]) -> Self {
        let decoy = message(0, message(0x82, "grpc-status: 0\r\n"));
        let parts = [&decoy[..], &message(0, ""), &message(1, [0xfb; 5]), end];
        let data = match content_type {
            TEXT => parts
                .map(|part| BASE64_STANDARD.encode(part))
                .concat()
                .into(),
            _ => parts.concat(),
        };
        Self {
            content_type,
            data,
            trailers: None,
        }
    }

    fn native(code: u16) -> Self {
        let trailers = HeaderMap::from_iter([("grpc-status".parse().unwrap(), code.into())]);
        Self {
            trailers: Some(trailers),
            ..Self::new(NATIVE, b"")
        }
    }

    /// One outcome, in every form.
    fn all(code: u16, connect_end: &str) -> [Self; 6] {
        let block = format!("grpc-message: a:b\r\ngrpc-status: {code}\r\n");
        [
            Self::native(code),
            Self::new(WEB, &message(0x80, &block)),
            Self::new(WEB, &message(0x81, gzip(&block))),
            Self::new(TEXT, &message(0x80, &block)),
            Self::new(CONNECT, &message(0x02, connect_end)),
            Self::new(CONNECT, &message(0x03, gzip(connect_end))),
        ]
    }

    /// With no `piece`, the data has a known size.
    fn body(&self, piece: Option<usize>) -> Body {
        if piece.is_none() && self.trailers.is_none() {
            return self.data.clone().into();
        }
        let pieces = self.data.chunks(piece.unwrap_or(usize::MAX));
        let data = pieces.map(|piece| Frame::data(Bytes::copy_from_slice(piece)));
        let trailers = self.trailers.clone().map(Frame::trailers);
        let frames: Vec<_> = data.chain(trailers).map(Ok::<_, &str>).collect();
        Body::new(StreamBody::new(stream::iter(frames)))
    }

    /// Sends a call and its retry, in every way of splitting the body. Returns each retry's reply,
    /// and whether it ran.
    async fn retried(&self, limit: usize) -> Vec<(Reply, bool)> {
        let mut retries = Vec::new();
        for piece in [None, Some(1), Some(7), Some(1000)] {
            let script = self.clone();
            let builder = builder().max_response_body(limit);
            let app = serving(builder, self.content_type, move || script.body(piece));
            let first = app.send(call(self.content_type)).await;
            assert_eq!(first.body, self.data);
            assert_eq!(first.trailers, self.trailers);
            retries.push((app.send(call(self.content_type)).await, app.runs() == 2));
        }
        retries
    }
}

fn call(content_type: &str) -> Call {
    post("k").content_type(content_type).body(message(0, "a"))
}

fn serving(
    builder: IdempotencyLayerBuilder,
    content_type: &'static str,
    body: impl Fn() -> Body + Clone + Send + Sync + 'static,
) -> App {
    let handler = move |_, _| std::future::ready(([("content-type", content_type)], body()));
    App::unguarded(handler).under(builder.build().unwrap())
}

#[tokio::test]
async fn a_failure_runs_again_in_every_protocol_and_at_any_size() {
    for script in Script::all(14, r#"{"error": {"code": "unavailable"}}"#) {
        for limit in [10, 1000] {
            for (_, has_run) in script.retried(limit).await {
                assert!(has_run, "{script:?}");
            }
        }
    }
}

#[tokio::test]
async fn an_answer_never_runs_again_and_a_large_one_is_remembered_by_its_status() {
    let not_found = r#"{"error": {"code": "not_found"}, "metadata": {"a": ["1"]}}"#;
    for (code, end, status) in [(0, "{}", "200"), (5, not_found, "404")] {
        for script in Script::all(code, end) {
            for (retry, has_run) in script.retried(1000).await {
                assert!(!has_run && retry.body == script.data, "{script:?}");
            }
            for (retry, has_run) in script.retried(10).await {
                assert!(!has_run, "{script:?}");
                assert_eq!(retry.headers[ORIGINAL_STATUS], status);
            }
        }
    }
}

#[tokio::test]
async fn a_response_that_ends_without_a_status_is_a_failure() {
    let scripts = [NATIVE, WEB, TEXT, CONNECT].map(|form| Script::new(form, b""));
    let others = [
        Script::new(WEB, &message(0x80, "grpc-message: lost\r\n")),
        Script::new(WEB, &message(0x80, "grpc-status: 0\r\n")[..9]),
        Script::new(CONNECT, &message(0x02, r#"{"error": {}}"#)),
    ];
    for script in scripts.into_iter().chain(others) {
        for limit in [10, 1000] {
            for (_, has_run) in script.retried(limit).await {
                assert!(has_run, "{script:?}");
            }
        }
    }
}

#[tokio::test]
async fn a_stream_that_breaks_off_is_a_failure() {
    for limit in [2, 1000] {
        let broken = || chunked([Ok("\0\0\0\0\0"), Err("reset")]);
        let app = serving(builder().max_response_body(limit), NATIVE, broken);
        for _ in 0..2 {
            let body = app.open(call(NATIVE)).await.into_body();
            assert!(axum::body::to_bytes(body, 100).await.is_err());
        }
        assert_eq!(app.runs(), 2);
    }
}

#[tokio::test]
async fn a_status_that_cannot_be_read_neither_runs_again_nor_is_called_a_success() {
    let long = format!("grpc-status: 0\r\nx: {}\r\n", "x".repeat(64 << 10));
    for end in [message(0x81, "not gzip"), message(0x81, gzip(&long))] {
        let script = Script::new(WEB, &end);
        for (retry, has_run) in script.retried(10_000).await {
            assert!(!has_run && retry.body == script.data);
        }
        for (retry, has_run) in script.retried(10).await {
            assert!(!has_run);
            assert_eq!(retry.headers[ORIGINAL_STATUS], "500");
        }
    }
}

#[tokio::test]
async fn a_body_that_an_inner_layer_compressed_is_not_taken_for_one_without_a_status() {
    let app = App::unguarded(async |_, _| ([("content-encoding", "gzip")], gzip("messages")));
    let app = app.under(builder().build().unwrap());
    let first = app.send(call(WEB)).await;
    app.send(call(WEB)).await.assert_replays(&first);
}

#[tokio::test]
async fn the_response_says_whether_it_is_text() {
    let script = Script::new(TEXT, &message(0x80, "grpc-status: 0\r\n"));
    let app = serving(builder(), TEXT, move || script.body(None));
    let first = app.send(call(WEB)).await;
    app.send(call(WEB)).await.assert_replays(&first);
}

#[tokio::test]
async fn an_allow_list_keeps_what_a_connect_client_needs() {
    let headers = [
        ("content-type", CONNECT),
        ("connect-content-encoding", "gzip"),
    ];
    let app = App::unguarded(move |_, _| std::future::ready((headers, message(3, gzip("{}")))));
    let allowing = builder().allow_headers([axum::http::header::ETAG]);
    let app = app.under(allowing.build().unwrap());
    app.send(call(CONNECT)).await;
    let replay = app.send(call(CONNECT)).await;
    assert!(replay.replayed());
    for (name, value) in headers {
        assert_eq!(replay.headers[name], value);
    }
}

#[tokio::test(start_paused = true)]
async fn a_large_stream_is_followed_to_its_status_after_its_client_has_left() {
    for (code, runs) in [(14, 2), (0, 1)] {
        let body = move || Script::native(code).body(Some(1));
        let app = serving(builder().max_response_body(10), NATIVE, body);
        drop(app.open(call(NATIVE)).await);
        app.send(call(NATIVE)).await;
        assert_eq!(app.runs(), runs);
    }
}

#[tokio::test(start_paused = true)]
async fn an_endless_stream_that_nobody_reads_is_given_up() {
    let chunk = Ok::<_, &str>(Bytes::from(message(0, vec![0; 1 << 20])));
    let endless = move || Body::from_stream(stream::repeat(chunk.clone()));
    let app = serving(builder(), NATIVE, endless);
    drop(app.open(call(NATIVE)).await);
    assert_eq!(app.send(call(NATIVE)).await.headers[ORIGINAL_STATUS], "500");
}

#[tokio::test(start_paused = true)]
async fn a_large_stream_that_outlasts_its_run_time_still_reaches_its_client() {
    let slow = || {
        Body::from_stream(stream::iter(0..10).then(async |_| {
            pass(10).await;
            Ok::<_, &str>(message(0, "tick"))
        }))
    };
    let builder = builder().max_response_body(10).max_run_time(secs(55));
    let app = serving(builder, NATIVE, slow);
    assert_eq!(
        app.send(call(NATIVE)).await.body,
        message(0, "tick").repeat(10)
    );
    assert_eq!(app.send(call(NATIVE)).await.headers[ORIGINAL_STATUS], "500");
}
