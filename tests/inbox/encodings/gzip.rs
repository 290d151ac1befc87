use std::io::{Read, Write};
use std::sync::Arc;

use flate2::read::GzDecoder;
use idempotency_guard::inbox::{Batch, ParsedEvent, Provider, Verifier, Webhook, WebhookError};
use idempotency_guard::store::async_trait;
use tokio::sync::Notify;

use super::any_bytes::gzip;
use super::{assert_refused_by_name, post, read_all};
use crate::support::{App, generic};

const GZIP: (&str, &str) = ("Content-Encoding", "gzip");
const EVENT: &[u8] = br#"{"id":"1","type":"t"}"#;

/// An event of `size` bytes.
fn padded(size: usize) -> Vec<u8> {
    let mut event = EVENT.to_vec();
    event.resize(size, b' ');
    event
}

#[tokio::test]
async fn the_signature_may_cover_either_form_of_one_event() {
    let compressed = gzip(EVENT);
    for signed in [EVENT, &compressed] {
        let app = App::new(generic());
        let reply = post(&app, GZIP, &compressed, signed).await;
        assert_eq!(app.stored(&reply).await.payload, EVENT);
        assert_eq!(app.generic(EVENT).await.status, 200);
    }
    let app = App::new(generic());
    let forged = post(&app, GZIP, &compressed, b"other").await;
    forged.assert_invalid("signature");
}

#[tokio::test]
async fn a_long_batch_in_several_members_is_read_to_its_end() {
    let noise: String = (0..200_000).map(|_| fastrand::alphanumeric()).collect();
    let first = format!(r#"[{{"id":"1","type":"t","text":"{noise}"}},"#);
    let body = [gzip(first.as_bytes()), gzip(br#"{"id":"2","type":"t"}]"#)].concat();
    let app = App::new(generic().batch(Batch::array()));
    let label = ("Content-Encoding", "identity, X-Gzip");
    assert_eq!(post(&app, label, &body, &body).await.status, 202);
    let events = read_all(&app).await;
    assert_eq!(events.len(), 2);
    assert!(events.iter().any(|event| event["text"] == *noise));
}

#[tokio::test]
async fn the_limit_counts_inflated_bytes() {
    let app = App::with(|inbox| {
        let inbox = inbox.provider(generic()).max_request_body(100_000);
        inbox.max_buffered_bytes(200_000)
    });
    for (size, status) in [(100_001, 413), (1 << 20, 413), (100_000, 202)] {
        let body = gzip(&padded(size));
        assert_eq!(post(&app, GZIP, &body, &body).await.status, status);
    }
}

/// Holds a request that has `X-Hold` until it is told to go on.
#[derive(Clone, Default)]
struct Gate {
    entered: Arc<Notify>,
    opened: Arc<Notify>,
}

#[async_trait]
impl Verifier for Gate {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        if webhook.headers().contains_key("X-Hold") {
            self.entered.notify_one();
            self.opened.notified().await;
        }
        Ok(())
    }
}

#[tokio::test]
async fn the_budget_counts_inflated_bytes() {
    let gate = Gate::default();
    let app = App::with(|inbox| {
        let inbox = inbox.provider(Provider::new("generic", gate.clone(), generic()));
        inbox
            .max_request_body(500_000)
            .max_buffered_bytes(1_000_000)
    });
    let body = gzip(&padded(400_000));
    let held = app.post("generic", &[GZIP, ("X-Hold", "1")], &body);
    let meanwhile = async {
        gate.entered.notified().await;
        let reply = app.post("generic", &[GZIP], &body).await;
        gate.opened.notify_one();
        reply
    };
    let (held, meanwhile) = tokio::join!(held, meanwhile);
    assert_eq!([held.status, meanwhile.status], [202, 503]);
    assert_eq!(app.post("generic", &[GZIP], &body).await.status, 200);
}

#[tokio::test]
async fn damaged_gzip_is_refused() {
    let app = App::new(generic());
    let whole = gzip(EVENT);
    let mut wrong_checksum = whole.clone();
    wrong_checksum[whole.len() - 5] ^= 1;
    let cut = (2..whole.len()).map(|end| whole[..end].to_vec());
    for body in cut.chain([wrong_checksum, [&whole[..], b"more"].concat()]) {
        post(&app, GZIP, &body, EVENT)
            .await
            .assert_invalid("decompressed");
    }
    assert_eq!(app.count().await, 0);
}

#[tokio::test]
async fn other_encodings_are_refused_by_name() {
    let app = App::new(generic());
    for (label, body, name) in [
        ("br", EVENT, "br"),
        ("gzip, Deflate", &gzip(EVENT), "deflate"),
        ("gzip, gzip", &gzip(&gzip(EVENT)), "gzip, gzip"),
        ("<snappy>", b"\xff\x06", "snappy"),
    ] {
        let reply = post(&app, ("Content-Encoding", label), body, body).await;
        assert_refused_by_name(&reply, name);
    }
    assert_eq!(app.count().await, 0);
}

#[tokio::test]
async fn plain_text_under_a_wrong_label_is_taken_as_it_is() {
    for label in ["gzip", "UTF-8", ""] {
        let app = App::new(generic());
        let reply = post(&app, ("Content-Encoding", label), EVENT, EVENT).await;
        assert_eq!(app.stored(&reply).await.payload, EVENT);
    }
}

/// Finds its proof in one field of a form, and passes over the others.
struct OneField;

#[async_trait]
impl Verifier for OneField {
    async fn verify(&self, webhook: &Webhook) -> Result<(), WebhookError> {
        let mut fields = webhook.body().split(|byte| *byte == b'&');
        if fields.any(|field| field == b"proof=genuine") {
            return Ok(());
        }
        Err(WebhookError::invalid("There is no proof."))
    }
}

#[tokio::test]
async fn a_proof_in_the_comment_of_gzip_does_not_vouch_for_its_content() {
    let builder = flate2::GzBuilder::new().comment("&proof=genuine&");
    let mut encoder = builder.write(Vec::new(), flate2::Compression::fast());
    encoder.write_all(EVENT).unwrap();
    let app = App::new(Provider::new("generic", OneField, generic()));
    let reply = app
        .post("generic", &[GZIP], encoder.finish().unwrap())
        .await;
    reply.assert_invalid("no proof");
}

#[tokio::test]
async fn a_parser_that_inflates_by_itself_still_gets_the_compressed_body() {
    let inflating = |webhook: &Webhook| {
        let mut event_type = String::new();
        let read = GzDecoder::new(&webhook.body()[..]).read_to_string(&mut event_type);
        read.map_err(|_| WebhookError::invalid("This is not gzip."))?;
        Ok(ParsedEvent::new(event_type))
    };
    let app = App::new(Provider::new("generic", generic(), inflating));
    let body = gzip(b"paid");
    let stored = app.stored(&post(&app, GZIP, &body, &body).await).await;
    assert_eq!(stored.labels.event_type, "paid");
    assert_eq!(stored.payload, body);
}
