//! A sender's certificate, and the authorities that vouch for it.

use std::fmt;
use std::sync::Arc;

use rustls::RootCertStore;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, UnixTime};
use tokio::sync::OnceCell;
use webpki::{EndEntityCert, KeyUsage};

use crate::ConfigError;
use crate::inbox::contract::WebhookError;
use crate::inbox::request::Field;
use crate::inbox::signature::{SignatureAlgorithm, SignatureEncoding, SignatureScheme};
use crate::net::tls::{self, crypto_provider};

/// A certificate, and any intermediate ones that came with it.
#[derive(Clone)]
pub(in crate::inbox) struct Chain {
    leaf: CertificateDer<'static>,
    intermediates: Vec<CertificateDer<'static>>,
    /// The leaf's SubjectPublicKeyInfo.
    public_key: Vec<u8>,
}

impl Chain {
    pub(super) fn from_pem(pem: &[u8]) -> Option<Self> {
        let mut certificates = CertificateDer::pem_slice_iter(pem);
        let leaf = certificates.next()?.ok()?;
        let public_key = EndEntityCert::try_from(&leaf)
            .ok()?
            .subject_public_key_info();
        Some(Self {
            leaf,
            intermediates: certificates.flatten().collect(),
            public_key: public_key.to_vec(),
        })
    }

    /// A scheme for base64 signatures by this certificate's key.
    pub(in crate::inbox) fn scheme(
        &self,
        algorithm: SignatureAlgorithm,
        signature: Field,
    ) -> Result<SignatureScheme, WebhookError> {
        let scheme =
            SignatureScheme::new(algorithm, &self.public_key, signature).map_err(|_| {
                WebhookError::invalid("The certificate's key does not fit the signature.")
            })?;
        Ok(scheme.encoding(SignatureEncoding::Base64))
    }

    /// Accepts a certificate that is valid now, names a host that ends in `domain`, and leads to
    /// one of `roots` if there are any. Without them, the connection that fetched it vouches for
    /// it.
    pub(in crate::inbox) async fn check(
        &self,
        roots: Option<&Roots>,
        domain: &str,
    ) -> Result<(), WebhookError> {
        let (authorities, intermediates) = match roots {
            Some(roots) => (roots.load().await?, &self.intermediates[..]),
            None => (Arc::new(RootCertStore::empty()), &[][..]),
        };
        let untrusted =
            |error| WebhookError::invalid(format!("The certificate is not trusted: {error}."));
        let leaf = EndEntityCert::try_from(&self.leaf).map_err(untrusted)?;
        let algorithms = crypto_provider().signature_verification_algorithms;
        let now = UnixTime::now();
        let usage = KeyUsage::server_auth();
        let path = leaf.verify_for_usage(
            algorithms.all,
            &authorities.roots,
            intermediates,
            now,
            usage,
            None,
            None,
        );
        match path {
            Ok(_) => {}
            // The search for an issuer starts only once the certificate's own dates are checked.
            Err(webpki::Error::UnknownIssuer) if roots.is_none() => {}
            Err(error) => return Err(untrusted(error)),
        }
        if !leaf.valid_dns_names().any(|name| name.ends_with(domain)) {
            return Err(WebhookError::invalid(
                "The certificate is not the sender's.",
            ));
        }
        Ok(())
    }
}

/// The authorities that are trusted: the system's, unless others are given.
#[derive(Clone, Default)]
pub(in crate::inbox) struct Roots(Arc<OnceCell<Arc<RootCertStore>>>);

impl Roots {
    pub(in crate::inbox) fn from_pem(pem: &[u8]) -> Result<Self, ConfigError> {
        let malformed = || ConfigError::new("trusted_roots", "must be certificates in PEM");
        let mut store = RootCertStore::empty();
        for certificate in CertificateDer::pem_slice_iter(pem) {
            let certificate = certificate.map_err(|_| malformed())?;
            store.add(certificate).map_err(|_| malformed())?;
        }
        if store.is_empty() {
            return Err(malformed());
        }
        Ok(Self(Arc::new(OnceCell::from(Arc::new(store)))))
    }

    pub(super) async fn load(&self) -> Result<Arc<RootCertStore>, WebhookError> {
        self.0.get_or_try_init(system_roots).await.cloned()
    }
}

async fn system_roots() -> Result<Arc<RootCertStore>, WebhookError> {
    match tokio::task::spawn_blocking(tls::system_roots).await {
        Ok(roots) if !roots.is_empty() => Ok(Arc::new(roots)),
        _ => Err(WebhookError::unavailable(
            "This server has no root certificates.",
        )),
    }
}

impl fmt::Debug for Roots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Roots").finish_non_exhaustive()
    }
}
