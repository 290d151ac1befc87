#![no_main]

//! The input is what a PostgreSQL server sends: its certificate and any intermediates, in DER.

#[path = "../../stores/postgres/src/tls/trust/mod.rs"]
mod trust;

use std::sync::LazyLock;
use std::time::Duration;

use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use webpki::EndEntityCert;
use x509_cert::Certificate;
use x509_cert::der::asn1::AnyRef;
use x509_cert::der::{Decode, Encode, Reader, SliceReader};

use self::trust::{Presented, Trust, with_readable_key};

/// A day after the seeds were made.
const NOW: Duration = Duration::from_secs(1_798_246_800);

const ROOT: &[u8] = include_bytes!("../seeds/certificate/root.der");
const SELF_SIGNED: &[u8] = include_bytes!("../seeds/certificate/alone.der");
/// The seeds that are good for `localhost`. A fuzzer cannot sign, so it can make no other.
const GENUINE: [&[u8]; 5] = [
    SELF_SIGNED,
    include_bytes!("../seeds/certificate/authority.der"),
    include_bytes!("../seeds/certificate/chained.der"),
    include_bytes!("../seeds/certificate/named.der"),
    include_bytes!("../seeds/certificate/version_1.der"),
];

static TRUST: LazyLock<Trust> =
    LazyLock::new(|| Trust::new(vec![ROOT.into(), SELF_SIGNED.into()], &[]).unwrap());

#[allow(deprecated, reason = "ring is the store's provider")]
static ALGORITHMS: LazyLock<WebPkiSupportedAlgorithms> =
    LazyLock::new(|| rustls::crypto::ring::default_provider().signature_verification_algorithms);

/// The values in DER that `data` starts with.
fn values(data: &[u8]) -> Vec<CertificateDer<'_>> {
    let mut reader = SliceReader::new(data).unwrap();
    std::iter::from_fn(|| reader.tlv_bytes().ok().map(CertificateDer::from)).collect()
}

/// The part of a certificate that its issuer signs.
fn signed_part(certificate: &[u8]) -> CertificateDer<'_> {
    values(AnyRef::from_der(certificate).unwrap().value()).remove(0)
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let chain = values(data);
    let Some((certificate, intermediates)) = chain.split_first() else {
        return;
    };
    let presented = Presented {
        certificate,
        intermediates,
        now: UnixTime::since_unix_epoch(NOW),
    };

    let host = ServerName::try_from("localhost").unwrap();
    let verdict = TRUST.verify(&presented, Some(&host), ALGORITHMS.all);
    if GENUINE.contains(&data) {
        assert_eq!(verdict, Ok(()));
    }
    if verdict.is_ok() {
        let has_same_content =
            |seed: &&[u8]| signed_part(&values(seed)[0]) == signed_part(certificate);
        assert!(GENUINE.iter().any(has_same_content));
    }
    for stranger in ["db.test", "127.0.0.1"] {
        let host = ServerName::try_from(stranger).unwrap();
        let verdict = TRUST.verify(&presented, Some(&host), ALGORITHMS.all);
        assert!(verdict.is_err(), "trusted as {stranger}");
    }

    let for_handshake = with_readable_key(certificate);
    if let Ok(judged) = Certificate::from_der(certificate)
        && let Ok(used) = EndEntityCert::try_from(&for_handshake)
    {
        let key = judged.tbs_certificate.subject_public_key_info;
        assert_eq!(*used.subject_public_key_info(), key.to_der().unwrap());
    }
});
