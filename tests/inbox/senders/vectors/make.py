"""Writes requests.json. README.md says how to run it."""

import base64
import hmac
import json
import subprocess
from datetime import datetime, timezone
from pathlib import Path
from urllib.parse import urlencode

import Adyen.util
import discord_interactions
import razorpay
import standardwebhooks
import stripe
from cloudevents.core.bindings import http as cloudevents_http
from cloudevents.core.v1.event import CloudEvent
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from hubspot.utils.signature import Signature as HubSpotSignature
from paddle_billing.Notifications import Secret as PaddleSecret
from paddle_billing.Notifications.PaddleSignature import PaddleSignature
from paypalrestsdk.notifications import WebhookEvent as PayPalEvent
from sendgrid.helpers.eventwebhook import EventWebhook
from slack_sdk.signature import SignatureVerifier
from square.utils.webhooks_helper import verify_signature as square_accepts
from twilio.request_validator import RequestValidator

HERE = Path(__file__).parent
SECRET = "vector"
NOW = 1_700_000_000
MOMENT = datetime.fromtimestamp(NOW, timezone.utc)
SEED = bytes([7] * 32)
requests, keys = {}, {}


def add(name, checked_with, headers, body, query="", **more):
    requests[name] = dict(checked_with=checked_with, query=query, headers=headers, body=body, **more)


def text(value):
    return json.dumps(value, separators=(",", ":"), ensure_ascii=False)


def b64(data):
    return base64.b64encode(data).decode()


def mac(message):
    return hmac.digest(SECRET.encode(), message.encode(), "sha256")


def url(sender):
    return f"https://shop.example/webhooks/{sender}"


def npm_accepts(sender, headers, body, **more):
    request = dict(sender=sender, headers=headers, body=body, secret=SECRET, now=NOW, **more)
    output = subprocess.check_output(["node", HERE / "check.mjs"], input=json.dumps(request).encode())
    answer = json.loads(output)
    assert answer, f"the package of {sender} refuses the request"
    return answer


def certificate(name, key, issuer, issuer_key, is_authority=False, last_year=2120):
    def named(common_name):
        return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])

    builder = x509.CertificateBuilder(
        named(issuer),
        named(name),
        key.public_key(),
        x509.random_serial_number(),
        datetime(2020, 1, 1),
        datetime(last_year, 1, 1),
    ).add_extension(x509.BasicConstraints(is_authority, None), critical=True)
    if not is_authority:
        builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
    return builder.sign(issuer_key, hashes.SHA256()).public_bytes(Encoding.PEM).decode()


def make_shopify():
    body = text({"id": 820982911946154508, "note": "café"})
    values = {"Hmac-Sha256": b64(mac(body)), "Shop-Domain": "a.myshopify.com", "Webhook-Id": "w1", "Event-Id": "e1"}
    values["Api-Version"] = "2026-01"
    for name, prefix, more in [
        ("shopify", "X-Shopify-", {"Topic": "orders/paid"}),
        (
            "shopify.events",
            "Shopify-",
            {"Topic": "Product", "Action": "update", "Resource-Id": "gid://shopify/Product/1"},
        ),
    ]:
        headers = {prefix + header: value for header, value in (values | more).items()}
        npm_accepts("shopify", headers, body)
        add(name, "@shopify/shopify-api", headers, body)


def make_slack():
    event = {"type": "event_callback", "event_id": "Ev1", "team_id": "T1"}
    event["event"] = {"type": "app_mention", "text": "a&ssl_check=1&payload={}&b"}
    interaction = {"type": "block_actions", "trigger_id": "2.2", "team": {"id": "T1"}}
    for name, body in [
        ("slack", text(event)),
        ("slack.command", urlencode({"command": "/deploy", "team_id": "T1", "trigger_id": "1.1"})),
        ("slack.interaction", urlencode({"payload": text(interaction)})),
        ("slack.handshake", text({"type": "url_verification", "challenge": "<b>c</b>"})),
    ]:
        signature = SignatureVerifier(SECRET).generate_signature(timestamp=str(NOW), body=body)
        add(name, "slack-sdk", {"X-Slack-Signature": signature, "X-Slack-Request-Timestamp": str(NOW)}, body)


def make_twilio():
    class Form(dict):
        getlist = dict.__getitem__

    validator = RequestValidator(SECRET)
    form = Form(
        MessageStatus=["delivered"], MessageSid=["SM1"], AccountSid=["AC1"], Body=["a b+é&"], To=["2", "1", "2"]
    )
    body = urlencode(form, doseq=True)
    add(
        "twilio",
        "twilio",
        {"X-Twilio-Signature": validator.compute_signature(url("twilio") + "?a=%2F", form)},
        body,
        "a=%2F",
    )
    with_port = url("twilio").replace(".example", ".example:443")
    headers = {
        "X-Twilio-Signature": validator.compute_signature(with_port, form, "HMAC_SHA256"),
        "X-Twilio-Webhooks-Signature-Settings": "key=webhooks_sharedkey_1,algorithm=HMAC_SHA256",
        "I-Twilio-Idempotency-Token": "token-1",
    }
    add("twilio.sha256", "twilio", headers, body)
    body = text({"status": "done"})
    query = "bodySHA256=" + validator.compute_hash(body)
    headers = {"X-Twilio-Signature": validator.compute_signature(f"{url('twilio')}?{query}", {})}
    add("twilio.json", "twilio", headers | {"I-Twilio-Idempotency-Token": "token-2"}, body, query)


def make_paddle():
    body = text(
        {"event_id": "evt_1", "event_type": "transaction.paid", "notification_id": "ntf_1", "data": {"id": "txn_1"}}
    )
    header = f"ts={NOW};h1={'0' * 64};h1={mac(f'{NOW}:{body}').hex()}"
    assert PaddleSignature().verify(header, body, PaddleSecret(SECRET))
    add("paddle", "paddle-python-sdk", {"Paddle-Signature": header}, body)


def make_adyen():
    key = SECRET.encode().hex()
    common = {
        "merchantAccountCode": "Shop",
        "merchantReference": "a:999:EUR",
        "amount": {"value": 1, "currency": "EUR"},
    }
    items = [
        common | {"pspReference": "P1", "eventCode": "AUTHORISATION", "success": "true"},
        common | {"pspReference": "P2", "originalReference": "P1", "eventCode": "CAPTURE", "success": "true"},
        common | {"pspReference": "P2", "originalReference": "P1", "eventCode": "CAPTURE", "success": "false"},
    ]
    for item in items:
        item["additionalData"] = {"hmacSignature": Adyen.util.generate_notification_sig(item, key).decode()}
    add(
        "adyen",
        "Adyen",
        {},
        text({"live": "false", "notificationItems": [{"NotificationRequestItem": item} for item in items]}),
    )
    body = text({"type": "balancePlatform.transfer.created", "data": {"id": "T1"}})
    add(
        "adyen.platform", "Adyen", {"HmacSignature": Adyen.util.generate_payload_sig(body.encode(), key).decode()}, body
    )


def make_square():
    body = text({"merchant_id": "M1", "type": "payment.updated", "event_id": "e1", "data": {"id": "p1"}})
    signature = b64(mac(url("square") + body))
    assert square_accepts(
        request_body=body, signature_header=signature, signature_key=SECRET, notification_url=url("square")
    )
    add("square", "squareup", {"x-square-hmacsha256-signature": signature}, body)


def make_paypal():
    root, middle, key = (rsa.generate_private_key(65537, 2048) for _ in range(3))
    keys["paypal.intermediate"] = certificate("Intermediate", middle, "Root", root, is_authority=True)
    name = "messageverificationcerts.paypal.com"
    keys["paypal.root"] = certificate("Root", root, "Root", root, is_authority=True)
    # PayPal's package loads one certificate from the URL, and brings the intermediate itself.
    keys["paypal"] = certificate(name, key, "Intermediate", middle)
    keys["paypal.expired"] = certificate(name, key, "Intermediate", middle, last_year=2021)
    keys["paypal.other-name"] = certificate("notpaypal.com", key, "Intermediate", middle)
    keys["paypal.self-signed"] = certificate(name, key, name, key)
    body = text({"id": "WH-1", "event_type": "PAYMENT.CAPTURE.COMPLETED", "resource": {"id": "C1"}})
    signed = PayPalEvent._get_expected_sig("t1", "2023-11-14T22:13:20Z", "hook-1", body)
    headers = {
        "PAYPAL-TRANSMISSION-ID": "t1",
        "PAYPAL-TRANSMISSION-TIME": "2023-11-14T22:13:20Z",
        "PAYPAL-TRANSMISSION-SIG": b64(key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256())),
        "PAYPAL-CERT-URL": "https://api.paypal.com/v1/notifications/certs/CERT-1",
        "PAYPAL-AUTH-ALGO": "SHA256withRSA",
    }
    add("paypal", "paypalrestsdk", headers, body)


def make_sendgrid():
    key = ec.generate_private_key(ec.SECP256R1())
    keys["sendgrid"] = b64(key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))
    events = [{"sg_event_id": "s1", "event": "processed", "sg_message_id": "m1"}, {"event": "open"}]
    body = text(events) + "\r\n"
    signature = b64(key.sign(f"{NOW}{body}".encode(), ec.ECDSA(hashes.SHA256())))
    assert EventWebhook(keys["sendgrid"]).verify_signature(body, signature, str(NOW))
    prefix = "X-Twilio-Email-Event-Webhook-"
    add("sendgrid", "sendgrid", {prefix + "Signature": signature, prefix + "Timestamp": str(NOW)}, body)


def make_discord():
    key = ed25519.Ed25519PrivateKey.from_private_bytes(SEED)
    keys["discord"] = key.public_key().public_bytes_raw().hex()
    for name, payload in [
        (
            "discord",
            {"version": 1, "type": 1, "event": {"type": "ENTITLEMENT_CREATE", "timestamp": "2023-11-14T22:13:20"}},
        ),
        ("discord.interaction", {"type": 2, "id": "77", "token": "t"}),
        ("discord.handshake", {"version": 1, "type": 0}),
        ("discord.interaction-handshake", {"type": 1, "id": "78", "token": "t"}),
    ]:
        body = text(payload)
        signature = key.sign(f"{NOW}{body}".encode()).hex()
        assert discord_interactions.verify_key(body.encode(), signature, str(NOW), keys["discord"])
        add(name, "discord-interactions", {"X-Signature-Ed25519": signature, "X-Signature-Timestamp": str(NOW)}, body)


def make_zoom():
    for name, payload in [
        ("zoom", {"event": "meeting.started", "event_ts": 1, "payload": {"account_id": "A1", "object": {"id": "85"}}}),
        ("zoom.handshake", {"event": "endpoint.url_validation", "payload": {"plainToken": "abc"}}),
    ]:
        body = text(payload)
        headers = {"x-zm-signature": "v0=" + mac(f"v0:{NOW}:{body}").hex(), "x-zm-request-timestamp": str(NOW)}
        add(name, "@zoom/rivet", headers, body, answer=npm_accepts("zoom", headers, body))


def make_hubspot():
    event = {"eventId": 1, "portalId": 62, "subscriptionId": 3, "subscriptionType": "deal.creation", "occurredAt": 5}
    for name, attempt in [("hubspot", 0), ("hubspot.retry", 1)]:
        body = text([event | {"objectId": object_id, "attemptNumber": attempt} for object_id in (8, 9)])
        signature = HubSpotSignature.get_signature(SECRET, body, "v3", url("hubspot") + "?to=a@b", "POST", f"{NOW}000")
        headers = {"X-HubSpot-Signature-v3": signature, "X-HubSpot-Request-Timestamp": f"{NOW}000"}
        add(name, "hubspot-api-client", headers, body, "to=a%40b")


def make_standard():
    def headers(signature):
        return {"webhook-id": "msg_1", "webhook-timestamp": str(NOW), "webhook-signature": signature}

    signer = standardwebhooks.Webhook("whsec_" + b64(SECRET.encode()))
    body = text({"object_kind": "merge_request", "object_attributes": {"id": 99, "action": "open"}})
    add("gitlab", "standardwebhooks", headers(signer.sign("msg_1", MOMENT, body)), body)
    add("standard", "standardwebhooks", headers(signer.sign("msg_1", MOMENT, "<ping/>")), "<ping/>")
    signer = standardwebhooks.WebhookAsymmetricSigner("whsk_" + b64(SEED))
    keys["standard-ed25519"] = signer.public_key()
    body = text({"type": "user.created"})
    add("standard-ed25519", "standardwebhooks", headers(signer.sign("ep_1", "msg_1", MOMENT, body)), body)
    signature = ed25519.Ed25519PrivateKey.from_private_bytes(SEED).sign(f"msg_1.{NOW}.{body}".encode())
    add("standard-v1a", None, headers("v1a," + b64(signature)), body)


def make_linear():
    event = {"action": "create", "type": "Issue", "data": {"id": "i1"}, "organizationId": "o1", "webhookId": "w1"}
    body = text(event | {"webhookTimestamp": NOW * 1000})
    headers = {"Linear-Signature": mac(body).hex(), "Linear-Delivery": "d1"}
    npm_accepts("linear", headers, body)
    add("linear", "@linear/sdk", headers, body)


def make_razorpay():
    body = text(
        {"account_id": "acc_1", "event": "payment.captured", "payload": {"payment": {"entity": {"id": "pay_1"}}}}
    )
    assert razorpay.Client().utility.verify_webhook_signature(body, mac(body).hex(), SECRET)
    add("razorpay", "razorpay", {"X-Razorpay-Signature": mac(body).hex(), "x-razorpay-event-id": "r1"}, body)


def make_stripe():
    body = text({"id": "evt_1", "type": "v2.core.account.updated", "context": "acct_1", "livemode": True})
    header = f"t={NOW},v1={mac(f'{NOW}.{body}').hex()}"
    assert stripe.WebhookSignature.verify_header(body, header, SECRET, tolerance=None)
    add("stripe", "stripe", {"Stripe-Signature": header}, body)


def make_sns():
    key = rsa.generate_private_key(65537, 2048)
    keys["sns"] = certificate("sns.amazonaws.com", key, "sns.amazonaws.com", key)
    host = "https://sns.eu-west-1.amazonaws.com"
    common = {"Timestamp": "2023-11-14T22:13:20.000Z", "TopicArn": "arn:aws:sns:eu-west-1:123456789012:orders"}
    confirmation = {"Type": "SubscriptionConfirmation", "MessageId": "c1", "Message": "m", "Token": "t"}
    for name, version, members in [
        ("sns", "1", {"Type": "Notification", "MessageId": "n1", "Message": "é\nMessageId\nother\nSubject\ns"}),
        ("sns.sha256", "2", {"Type": "Notification", "MessageId": "n2", "Message": "m", "Subject": ""}),
        ("sns.handshake", "2", confirmation | {"SubscribeURL": host + "/?Action=ConfirmSubscription&Token=t"}),
        ("sns.handshake-elsewhere", "2", confirmation | {"SubscribeURL": "https://elsewhere.example/"}),
    ]:
        message = common | members
        signed = "".join(f"{member}\n{message[member]}\n" for member in sorted(message))
        signature = key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA1() if version == "1" else hashes.SHA256())
        message |= {"SignatureVersion": version, "Signature": b64(signature), "SigningCertURL": host + "/Service-1.pem"}
        npm_accepts("sns", {}, text(message), certificate=keys["sns"])
        add(name, "sns-validator", {"Content-Type": "text/plain; charset=UTF-8"}, text(message))


def make_cloudevents():
    attributes = {"id": "1", "source": "/shop é", "type": "order.paid", "subject": "o1", "time": MOMENT}
    event = CloudEvent(attributes | {"specversion": "1.0", "datacontenttype": "application/json"}, {"total": 5})
    for name, message in [
        ("cloudevents", cloudevents_http.to_binary_event(event)),
        ("cloudevents.structured", cloudevents_http.to_structured_event(event)),
    ]:
        add(name, "cloudevents", message.headers | {"Authorization": "Bearer " + SECRET}, message.body.decode())


def make_from_documentation():
    body = text({"meta": {"event_name": "order_created"}, "data": {"type": "orders", "id": "1"}})
    add("lemonsqueezy", None, {"X-Signature": mac(body).hex(), "X-Event-Name": "unsigned"}, body)
    signature = {"timestamp": str(NOW), "token": "t1", "signature": mac(f"{NOW}t1").hex()}
    event = {"id": "m1", "event": "delivered", "timestamp": NOW + 0.5, "message": {"headers": {"message-id": "a@b"}}}
    add("mailgun", None, {}, text({"signature": signature, "event-data": event}))
    value = {"messages": [{"id": "wamid.1", "from": "155"}], "statuses": [{"id": "wamid.0", "status": "read"}]}
    body = text(
        {
            "object": "whatsapp_business_account",
            "entry": [{"id": "B1", "changes": [{"field": "messages", "value": value}]}],
        }
    )
    add("meta", None, {"X-Hub-Signature-256": "sha256=" + mac(body).hex()}, body)
    item = {
        "id": "g1",
        "changeType": "created",
        "clientState": SECRET,
        "resource": "users/1/messages/2",
        "tenantId": "t1",
    }
    add("graph", None, {}, text({"value": [item]}))


for make in [value for name, value in list(globals().items()) if name.startswith("make_")]:
    make()
(HERE / "requests.json").write_text(json.dumps({"keys": keys, "requests": requests}, indent=2) + "\n")
