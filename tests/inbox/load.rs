//! Large bodies: the bound on all of them together, the thread that checks them, and their 413.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::{Body, Bytes};
use http_body_util::Channel;
use idempotency_guard::MemoryStore;
use idempotency_guard::inbox::{Inbox, ParsedEvent, Provider, Verifier, Webhook, WebhookError};
use idempotency_guard::store::async_trait;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};

use crate::support::{App, generic, request, send, signed};

const MIB: usize = 1 << 20;

fn event(id: usize, size: usize) -> String {
    format!(r#"{{"id":{id},"type":"t"}}"#) + &" ".repeat(size)
}

/// Reports each large request, and keeps it waiting until `release` is closed.
struct Holding {
    arrivals: mpsc::UnboundedSender<()>,
    release: Arc<Semaphore>,
}

#[async_trait]
impl Verifier for Holding {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        if webhook.body().len() > MIB / 2 {
            self.arrivals.send(()).unwrap();
            let _closed = self.release.acquire().await;
        }
        Ok(())
    }
}

#[tokio::test]
async fn past_the_bound_large_bodies_get_503_and_small_ones_are_stored() {
    let (arrivals, mut arrived) = mpsc::unbounded_channel();
    let release = Arc::new(Semaphore::new(0));
    let provider = Provider::new(
        "generic",
        Holding {
            arrivals,
            release: release.clone(),
        },
        generic(),
    );
    let app = App::with(|inbox| {
        inbox
            .provider(provider)
            .max_request_body(MIB)
            .max_buffered_bytes(12 * MIB)
    });
    // More than there are threads for large bodies, so a verifier that waits must hold none.
    let mut held = Vec::new();
    for id in 0..6 {
        let router = app.inbox.router();
        let large = signed("/webhooks/generic", event(id, MIB - 100));
        held.push(tokio::spawn(async move { send(&router, large).await }));
        arrived.recv().await;
    }

    let refused = app.generic(event(6, MIB - 100)).await;
    assert_eq!(refused.status, 503);
    assert!(refused.headers.contains_key("retry-after"));
    assert_eq!(app.generic(event(7, 100_000)).await.status, 202);

    release.close();
    for request in held {
        assert_eq!(request.await.unwrap().status, 202);
    }
    assert_eq!(app.generic(event(6, MIB - 100)).await.status, 202);
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_is_cut_off_gives_its_share_back() {
    let app = App::with(|inbox| {
        inbox
            .provider(generic())
            .max_request_body(MIB)
            .max_buffered_bytes(2 * MIB)
    });
    let (mut sender, body) = Channel::<Bytes, std::io::Error>::new(1);
    sender.send_data(vec![0; MIB - 1].into()).await.unwrap();
    let stalled = request("POST", "/webhooks/generic", &[], Body::new(body));
    assert_eq!(app.send(stalled).await.status, 408);
    assert_eq!(app.generic(event(1, MIB - 100)).await.status, 202);
}

#[tokio::test(start_paused = true)]
async fn stalled_uploads_do_not_shut_out_genuine_webhooks() {
    let app = App::with(|inbox| {
        inbox
            .provider(generic())
            .max_request_body(MIB)
            .max_buffered_bytes(2 * MIB)
    });
    let mut stalled = Vec::new();
    // The small ones fill what the larger ones may not.
    for size in [250_000; 7].into_iter().chain([10_000; 100]) {
        let (mut sender, body) = Channel::<Bytes, std::io::Error>::new(1);
        sender.send_data(vec![0; size].into()).await.unwrap();
        let router = app.inbox.router();
        let upload = request("POST", "/webhooks/generic", &[], Body::new(body));
        stalled.push((
            sender,
            tokio::spawn(async move { send(&router, upload).await }),
        ));
    }
    tokio::time::sleep(Duration::from_millis(10)).await;

    let started = tokio::time::Instant::now();
    assert_eq!(app.generic(event(1, 10_000)).await.status, 202);
    assert!(started.elapsed() < Duration::from_secs(4));
    let (_sender, longest_stalled) = stalled.swap_remove(0);
    assert_eq!(longest_stalled.await.unwrap().status, 408);
    assert!(started.elapsed() < Duration::from_secs(4));
}

#[test]
fn the_bound_must_have_room_for_the_largest_body() {
    let builder = Inbox::builder(MemoryStore::new()).provider(generic());
    let error = builder.max_buffered_bytes(MIB).build().unwrap_err();
    assert_eq!(error.field(), "max_buffered_bytes");
}

/// Blocks its thread until it is told to go on.
struct Blocking {
    started: mpsc::UnboundedSender<()>,
    go_on: Mutex<std::sync::mpsc::Receiver<()>>,
}

impl Blocking {
    fn block(&self) {
        self.started.send(()).unwrap();
        let told = self
            .go_on
            .lock()
            .unwrap()
            .recv_timeout(Duration::from_secs(30));
        told.expect("the runtime's only thread is blocked");
    }
}

struct BlockingVerifier(Arc<Blocking>);

#[async_trait]
impl Verifier for BlockingVerifier {
    async fn verify(&self, _: &Webhook) -> Result<(), WebhookError> {
        self.0.block();
        Ok(())
    }
}

#[tokio::test(flavor = "current_thread")]
async fn the_runtime_goes_on_while_a_large_body_is_verified_and_parsed() {
    let (started, mut starts) = mpsc::unbounded_channel();
    let (tell, go_on) = std::sync::mpsc::channel();
    let blocking = Arc::new(Blocking {
        started,
        go_on: Mutex::new(go_on),
    });
    let verifier = BlockingVerifier(blocking.clone());
    let parse = move |_: &Webhook| {
        blocking.block();
        Ok(ParsedEvent::new("t"))
    };
    let app = App::new(Provider::new("generic", verifier, parse));
    let others = async {
        for _ in ["verifier", "parser"] {
            starts.recv().await;
            tell.send(()).unwrap();
        }
    };
    let (reply, ()) = tokio::join!(app.generic(event(1, MIB)), others);
    assert_eq!(reply.status, 202);
}

#[tokio::test]
async fn a_client_that_writes_before_it_reads_sees_its_refusal() {
    let app = App::with(|inbox| inbox.provider(generic()).max_request_body(MIB));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, app.inbox.router()).into_future());

    let body = vec![0; 24 * MIB];
    for (key, status) in [("generic", "413"), ("nobody", "404")] {
        let mut client = TcpStream::connect(address).await.unwrap();
        let length = body.len();
        let head =
            format!("POST /webhooks/{key} HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n\r\n");
        client.write_all(head.as_bytes()).await.unwrap();
        client.write_all(&body).await.unwrap();
        let mut answer = [0; 12];
        client.read_exact(&mut answer).await.unwrap();
        assert_eq!(
            str::from_utf8(&answer).unwrap(),
            format!("HTTP/1.1 {status}")
        );
    }
}
