//! The senders whose certificate is fetched. A stand-in serves it, and no connection is made.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use idempotency_guard::inbox::{AwsSns, CertificateFetcher};
use idempotency_guard::store::async_trait;

use super::deliver;
use super::presets::{StandIn, TOPIC, Vector, key, paypal};
use crate::support::App;

fn sns(hosts: &StandIn) -> App {
    App::new(AwsSns::new(TOPIC).unwrap().fetcher(hosts.clone()))
}

fn asked(hosts: &StandIn) -> Vec<String> {
    hosts.asked.lock().unwrap().clone()
}

#[tokio::test(start_paused = true)]
async fn a_certificate_is_kept_for_a_day_and_a_failure_not_at_all() {
    let hosts = StandIn::default();
    let app = App::new(paypal(hosts.clone()));
    let vector = Vector::named("paypal");
    assert_eq!(deliver(&app, &vector).await.status, 503);
    *hosts.answer.lock().unwrap() = Some("<html>");
    assert_eq!(deliver(&app, &vector).await.status, 503);

    *hosts.answer.lock().unwrap() = Some(key("paypal"));
    for _ in 0..3 {
        assert_eq!(deliver(&app, &vector).await.status, 200);
    }
    assert_eq!(asked(&hosts).len(), 3);
    tokio::time::advance(Duration::from_secs(24 * 60 * 60)).await;
    assert_eq!(deliver(&app, &vector).await.status, 200);
    assert_eq!(asked(&hosts).len(), 4);
}

struct Silent;

#[async_trait]
impl CertificateFetcher for Silent {
    async fn get(&self, _: &http::Uri) -> Result<Bytes, Box<dyn Error + Send + Sync>> {
        std::future::pending().await
    }
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_hangs_gives_503() {
    let app = App::new(AwsSns::new(TOPIC).unwrap().fetcher(Silent));
    assert_eq!(deliver(&app, &Vector::named("sns")).await.status, 503);
}

#[tokio::test]
async fn nothing_is_fetched_from_a_url_that_is_not_the_senders_own() {
    let hosts = StandIn::serving("paypal");
    let app = App::new(paypal(hosts.clone()));
    for url in [
        "http://api.paypal.com/v1/notifications/certs/C",
        "https://api.paypal.com.other.example/v1/notifications/certs/C",
        "https://api.paypal.com@other.example/v1/notifications/certs/C",
        "https://api.paypal.com:8443/v1/notifications/certs/C",
        "https://api.paypal.com/v1/notifications/certs/../../other",
        "https://api.paypal.com/v1/notifications/certs/C?1",
        "https://api.paypal.com/other",
    ] {
        deliver(
            &app,
            &Vector::named("paypal").with_header("PAYPAL-CERT-URL", url),
        )
        .await
        .assert_invalid("certificate's URL");
    }
    let app = sns(&hosts);
    for (old, new, cause) in [
        (
            "sns.eu-west-1.amazonaws.com",
            "sns.s3-eu-west-1.amazonaws.com",
            "SigningCertURL",
        ),
        (
            "amazonaws.com",
            "amazonaws.com.other.example",
            "SigningCertURL",
        ),
        (".pem", ".txt", "SigningCertURL"),
        (":123456789012:", ":999999999999:", "TopicArn"),
    ] {
        deliver(&app, &Vector::named("sns").replacing(old, new))
            .await
            .assert_invalid(cause);
    }
    assert_eq!(asked(&hosts), [""; 0]);
}

#[tokio::test]
async fn paypals_certificate_must_be_current_and_its_own() {
    for (certificate, cause) in [
        ("paypal.expired", "not trusted"),
        ("paypal.other-name", "not the sender's"),
    ] {
        let app = App::new(paypal(StandIn::serving(certificate)));
        deliver(&app, &Vector::named("paypal"))
            .await
            .assert_invalid(cause);
    }
}

#[tokio::test]
async fn with_trusted_roots_paypals_certificate_must_lead_to_one_of_them() {
    for (certificate, authority, status) in [
        ("paypal", "paypal.intermediate", 200),
        ("paypal", "paypal.root", 400),
        ("paypal.self-signed", "paypal.intermediate", 400),
    ] {
        let provider = paypal(StandIn::serving(certificate)).trusted_roots(key(authority));
        let reply = deliver(&App::new(provider.unwrap()), &Vector::named("paypal")).await;
        assert_eq!(reply.status, status, "{certificate} under {authority}");
    }
}

#[tokio::test]
async fn paypal_refuses_a_second_body_with_the_same_checksum() {
    let app = App::new(paypal(StandIn::serving("paypal")));
    let mut vector = Vector::named("paypal");
    assert_eq!(deliver(&app, &vector).await.status, 200);
    let polynomial = [0x41, 0x06, 0x71, 0xdb, 0x01];
    for (byte, change) in vector.body[7..].iter_mut().zip(polynomial) {
        *byte ^= change;
    }
    deliver(&app, &vector)
        .await
        .assert_invalid("already been used");
}

#[tokio::test]
async fn an_sns_subscription_is_confirmed_only_if_signed_and_only_with_sns() {
    let hosts = StandIn::serving("sns");
    let app = sns(&hosts);
    let confirmation = Vector::named("sns.handshake");
    deliver(&app, &confirmation.clone().replacing("Token=t", "Token=u"))
        .await
        .assert_invalid("does not match");
    deliver(&app, &Vector::named("sns.handshake-elsewhere"))
        .await
        .assert_invalid("SubscribeURL");
    assert_eq!(deliver(&app, &confirmation).await.status, 200);
    assert_eq!(
        asked(&hosts),
        [
            "https://sns.eu-west-1.amazonaws.com/Service-1.pem",
            "https://sns.eu-west-1.amazonaws.com/?Action=ConfirmSubscription&Token=t"
        ]
    );
    *hosts.answer.lock().unwrap() = None;
    assert_eq!(deliver(&app, &confirmation).await.status, 503);
    assert_eq!(app.count().await, 0);
}

#[tokio::test]
async fn the_end_of_an_sns_message_cannot_pass_for_another_id() {
    let genuine = r#""n1","Message":"é\nMessageId\nother\nSubject\ns""#;
    let same_signed_text = r#""other","Message":"é","Subject":"s\nMessageId\nn1""#;
    let forged = Vector::named("sns").replacing(genuine, same_signed_text);
    deliver(&sns(&StandIn::serving("sns")), &forged)
        .await
        .assert_invalid("Subject is malformed");
}
