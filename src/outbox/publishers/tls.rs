//! The TLS options that publishers share.

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::ConfigError;
use crate::net::tls::{client_trusting, system_roots};

/// What a builder's `root_certificate` and `client_certificate` were given, as PEM.
#[derive(Default)]
pub(super) struct TlsOptions {
    pub(super) roots: Option<Vec<u8>>,
    /// A certificate chain and its key.
    pub(super) identity: Option<(Vec<u8>, Vec<u8>)>,
}

impl TlsOptions {
    pub(super) fn has_certificates(&self) -> bool {
        self.roots.is_some() || self.identity.is_some()
    }

    pub(super) fn client_config(&self) -> Result<ClientConfig, ConfigError> {
        let roots = match &self.roots {
            Some(pem) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(certificates("root_certificate", pem)?);
                roots
            }
            None => system_roots(),
        };
        if roots.is_empty() {
            return Err(ConfigError::new(
                "root_certificate",
                "no usable certificate was found",
            ));
        }
        self.client_config_trusting(roots)
    }

    pub(super) fn client_config_trusting(
        &self,
        roots: RootCertStore,
    ) -> Result<ClientConfig, ConfigError> {
        let config = client_trusting(roots)
            .map_err(|error| ConfigError::new("url", format!("TLS is not available: {error}")))?;
        let Some((chain, key)) = &self.identity else {
            return Ok(config.with_no_client_auth());
        };
        let bad_key = || {
            ConfigError::new(
                "client_certificate",
                "the key must be PEM and match the certificate",
            )
        };
        let key = PrivateKeyDer::from_pem_slice(key).map_err(|_| bad_key())?;
        config
            .with_client_auth_cert(certificates("client_certificate", chain)?, key)
            .map_err(|_| bad_key())
    }
}

fn certificates(
    field: &'static str,
    pem: &[u8],
) -> Result<Vec<CertificateDer<'static>>, ConfigError> {
    CertificateDer::pem_slice_iter(pem)
        .collect::<Result<_, _>>()
        .map_err(|_| ConfigError::new(field, "must be PEM"))
}
