use idempotency_guard::inbox::{Batch, Field, GitHub};

use super::{assert_refused_by_name, post, read_all};
use crate::support::{App, SECRET, generic, hex_hmac};

fn event(text: &[u8]) -> Vec<u8> {
    [br#"{"id":"1","type":"t","text":""#, text, br#""}"#].concat()
}

async fn post_in(app: &App, charset: &str, body: &[u8]) -> crate::support::Reply {
    let content_type = format!("application/json; Charset=\"{charset}\"");
    post(app, ("Content-Type", &content_type), body, body).await
}

#[tokio::test]
async fn text_is_read_in_its_charset_or_with_replacement_characters() {
    let cases: [(&str, &[u8], &str); 11] = [
        ("utf-8", br"hi \ud83d", "hi \u{fffd}"),
        ("utf-8", br"\uDE00\ud83d\ud83d\ude00", "\u{fffd}\u{fffd}😀"),
        ("utf-8", br"\\ud83d \ud83d\n", "\\ud83d \u{fffd}\n"),
        ("utf-8", b"cut \xe2\x82", "cut \u{fffd}"),
        ("", b"caf\xe9", "caf\u{fffd}"),
        ("ISO-8859-1", b"caf\xe9 \\ud83d", "café \u{fffd}"),
        ("windows-1251", b"\xe4\xe0", "да"),
        ("shift_jis", b"\x93\xfa\x96\x7b", "日本"),
        // These three are declared wrongly.
        ("ISO-8859-1", "café".as_bytes(), "café"),
        ("utf-16", b"caf\xe9", "caf\u{fffd}"),
        ("made-up", "café".as_bytes(), "café"),
    ];
    for (charset, sent, read) in cases {
        let app = App::new(generic());
        let reply = post_in(&app, charset, &event(sent)).await;
        assert_eq!(app.stored(&reply).await.payload, event(sent));
        assert_eq!(read_all(&app).await[0]["text"], read);
    }
}

#[tokio::test]
async fn an_item_of_a_batch_keeps_the_charset_of_its_request() {
    let app = App::new(generic().batch(Batch::array()));
    let body = [b"[", &event(b"caf\xe9")[..], b"]"].concat();
    post_in(&app, "latin1", &body).await;
    assert_eq!(read_all(&app).await[0]["text"], "café");
}

#[tokio::test]
async fn the_payload_of_a_form_is_mended_too() {
    for (body, read) in [
        ("payload=%EF%BB%BF%7B%22text%22:%22a+b%22%7D", "a b"),
        ("a=1&%70ayload=%7B%22text%22:%22caf%E9%22%7D", "café"),
        ("payload=%7B%22text%22:%22%5Cud83d%22%7D", "\u{fffd}"),
    ] {
        let app = App::new(GitHub::new(SECRET).unwrap());
        let signature = format!("sha256={}", hex_hmac(SECRET, body));
        let headers = [
            ("X-Hub-Signature-256", &*signature),
            ("X-GitHub-Event", "push"),
            ("X-GitHub-Delivery", "1"),
            (
                "Content-Type",
                "application/x-www-form-urlencoded; charset=latin1",
            ),
        ];
        assert_eq!(app.post("github", &headers, body).await.status, 202);
        assert_eq!(read_all(&app).await[0]["text"], read);
    }
}

#[tokio::test]
async fn an_unknown_charset_is_refused_by_name() {
    let app = App::new(generic());
    assert_refused_by_name(&post_in(&app, "ibm850", &event(b"caf\x82")).await, "ibm850");
    assert_eq!(app.count().await, 0);
}

#[tokio::test]
async fn utf_16_is_read_unless_the_labels_are_in_it() {
    let units = r#"{"type":"t","text":"hi"}"#.encode_utf16();
    let body: Vec<u8> = units.flat_map(u16::to_le_bytes).collect();
    let app = App::new(generic());
    assert_refused_by_name(&post_in(&app, "utf-16le", &body).await, "utf-16le");

    let app = App::new(generic().event_type(Field::header("Content-Type")));
    post_in(&app, "utf-16le", &body).await;
    assert_eq!(read_all(&app).await[0]["text"], "hi");
}
