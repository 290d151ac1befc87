//! What receiving reports, and what it keeps to itself.

use metrics_exporter_prometheus::PrometheusBuilder;

use crate::support::{App, generic, signed};

const EVENT: &str = r#"{"id":"1","type":"t","card":"private-number"}"#;

#[tokio::test]
async fn counters_are_labelled_only_with_registered_keys() {
    let recorder = PrometheusBuilder::new().build_recorder();
    let _recording = metrics::set_default_local_recorder(&recorder);
    let app = App::new(generic());
    for _ in 0..3 {
        app.generic(EVENT).await;
    }
    app.post("generic", &[], EVENT).await;
    app.send(signed("/webhooks/made-up", EVENT)).await;

    let rendered = recorder.handle().render();
    let series = test_support::series(&rendered, "inbox");
    let expected = [
        r#"inbox_messages_duplicate{provider="generic"} 2"#,
        r#"inbox_messages_invalid{provider="generic"} 1"#,
        r#"inbox_messages_received{provider="generic"} 1"#,
        "inbox_unknown_paths 1",
    ];
    assert_eq!(series, expected);
}

#[tokio::test]
async fn the_span_gives_the_provider_and_the_verdict_but_no_payload() {
    let log = tempfile::NamedTempFile::new().unwrap();
    let events = tracing_subscriber::fmt::format::FmtSpan::CLOSE;
    let subscriber = tracing_subscriber::fmt()
        .with_span_events(events)
        .with_writer(log.reopen().unwrap())
        .finish();
    // A subscriber for this thread alone would race with other tests over which call sites are
    // enabled.
    tracing::subscriber::set_global_default(subscriber).unwrap();
    let app = App::new(generic().key("traced"));
    app.send(signed("/webhooks/traced", EVENT)).await;
    app.post("traced", &[], EVENT).await;

    let text = std::fs::read_to_string(log).unwrap();
    assert!(
        text.contains(r#"inbox.receive{inbox.provider_key="traced" inbox.valid=true"#),
        "{text}"
    );
    assert!(
        text.contains(r#""traced" inbox.valid=false inbox.invalid_reason="The X-Signature-256"#),
        "{text}"
    );
    assert!(!text.contains("private-number"));
}
