//! What the `ssl…` parameters ask for.

use std::sync::Arc;

use idempotency_guard::ConfigError;
use rustls::sign::SingleCertAndKey;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, SupportedProtocolVersion};
use tokio_postgres::config::{SslMode, SslNegotiation};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::files;
use super::trust::Trust;
use super::verifier::Verifier;
use crate::libpq::ConnectionParameters;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// `allow` tries TLS first, as `prefer` does. It connects wherever libpq's order would.
const MODES: [(&str, Mode); 6] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Prefer),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

const VERSIONS: [(&str, u8); 4] = [
    ("TLSv1", 10),
    ("TLSv1.1", 11),
    ("TLSv1.2", 12),
    ("TLSv1.3", 13),
];

/// How to secure a connection over TCP.
#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) mode: SslMode,
    pub(crate) negotiation: SslNegotiation,
    pub(crate) connector: MakeRustlsConnect,
}

impl Tls {
    /// Reads the certificate files, unless `uses_tcp` is false or TLS is off. This blocks.
    pub(crate) fn load(
        parameters: &ConnectionParameters,
        root_certificate: Option<&[u8]>,
        uses_tcp: bool,
    ) -> Result<Self, ConfigError> {
        let mode = mode(parameters, root_certificate.is_some())?;
        let negotiation = negotiation(parameters, mode)?;
        let is_used = uses_tcp && mode != Mode::Disable;

        // The process-wide default provider panics when two are compiled in.
        #[allow(deprecated, reason = "ring is the provider of every store here")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let mut verifier = Verifier {
            trust: None,
            checks_name: mode == Mode::VerifyFull,
            algorithms: provider.signature_verification_algorithms,
        };
        let mut identity = None;
        if is_used {
            let mut roots = files::roots(parameters, root_certificate)?;
            let names_system = parameters.get("sslrootcert") == Some("system");
            if roots.is_none() && (names_system || mode >= Mode::VerifyCa) {
                roots = Some(files::system_roots(parameters)?);
                // Anyone can get a certificate from a public authority, for some name.
                verifier.checks_name = true;
            }
            if let Some(roots) = roots {
                let revocations = files::revocation_lists(parameters)?;
                // `files` has left out the roots that cannot be read.
                let trust = Trust::new(roots, &revocations).map_err(|error| {
                    let problem = format!("must hold revocation lists of version 2: {error}");
                    parameters.refuse("sslcrl", problem)
                })?;
                verifier.trust = Some(trust);
            }
            identity = files::identity(parameters, &provider)?;
        }

        let builder = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&versions(parameters)?)
            .map_err(|error| ConfigError::new("url", error.to_string()))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match identity {
            Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = parameters.flag("sslsni")?.unwrap_or(true);
        // `sslnegotiation=direct` needs this.
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(Self {
            mode: match mode {
                Mode::Disable => SslMode::Disable,
                Mode::Prefer => SslMode::Prefer,
                _ => SslMode::Require,
            },
            negotiation,
            connector: MakeRustlsConnect::new(config),
        })
    }
}

fn mode(parameters: &ConnectionParameters, has_own_roots: bool) -> Result<Mode, ConfigError> {
    let mut asked = parameters.choice("sslmode", &MODES)?;
    if has_own_roots && parameters.is_from_environment("sslmode") {
        // A variable does not weaken what the program itself has asked for.
        asked = None;
    }
    let acceptance = [("strict", true), ("accept_invalid_certs", false)];
    if parameters.choice("sslaccept", &acceptance)? == Some(true) && asked != Some(Mode::Disable) {
        return Ok(Mode::VerifyFull);
    }
    let names_roots = match parameters.get("sslrootcert") {
        Some("system") => true,
        Some(_) => !parameters.is_from_environment("sslrootcert"),
        None => false,
    };
    let default = if has_own_roots || names_roots {
        Mode::VerifyFull
    } else {
        Mode::Prefer
    };
    Ok(asked.unwrap_or(default))
}

fn negotiation(
    parameters: &ConnectionParameters,
    mode: Mode,
) -> Result<SslNegotiation, ConfigError> {
    let choices = [
        ("postgres", SslNegotiation::Postgres),
        ("direct", SslNegotiation::Direct),
    ];
    match parameters.choice("sslnegotiation", &choices)? {
        Some(SslNegotiation::Direct) if mode < Mode::Require => {
            Err(parameters.refuse("sslnegotiation", "needs `sslmode=require` or stricter"))
        }
        asked => Ok(asked.unwrap_or(SslNegotiation::Postgres)),
    }
}

fn versions(
    parameters: &ConnectionParameters,
) -> Result<Vec<&'static SupportedProtocolVersion>, ConfigError> {
    let oldest = parameters.choice("ssl_min_protocol_version", &VERSIONS)?;
    let newest = parameters.choice("ssl_max_protocol_version", &VERSIONS)?;
    let allowed = oldest.unwrap_or(12)..=newest.unwrap_or(13);
    let versions: Vec<_> = [(12, &TLS12), (13, &TLS13)]
        .into_iter()
        .filter(|(number, _)| allowed.contains(number))
        .map(|(_, version)| version)
        .collect();
    if versions.is_empty() {
        let problem = "must be TLSv1.2 or later, and not below `ssl_min_protocol_version`";
        return Err(parameters.refuse("ssl_max_protocol_version", problem));
    }
    Ok(versions)
}
