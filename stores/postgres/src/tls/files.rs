//! The certificate files that the parameters name, and libpq's default ones in `~/.postgresql`.

use std::fs;
use std::path::PathBuf;

use idempotency_guard::ConfigError;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{InconsistentKeys, RootCertStore};

use crate::libpq::ConnectionParameters;

type Certificates = Vec<CertificateDer<'static>>;

/// The file that the parameter names, which must exist, or else the default one, which need not.
fn read(
    parameters: &ConnectionParameters,
    name: &str,
    default: &str,
) -> Result<Option<Vec<u8>>, ConfigError> {
    let default = parameters
        .in_home(".postgresql")
        .map(|directory| directory.join(default))
        .filter(|path| path.exists());
    let Some(path) = parameters.get(name).map(PathBuf::from).or(default) else {
        return Ok(None);
    };
    fs::read(path)
        .map(Some)
        .map_err(|error| parameters.refuse(name, format!("cannot be read: {error}")))
}

/// The authorities to trust, unless they are the system's or there are none.
pub(super) fn roots(
    parameters: &ConnectionParameters,
    root_certificate: Option<&[u8]>,
) -> Result<Option<Certificates>, ConfigError> {
    let parse = |pem: &[u8]| usable(CertificateDer::pem_slice_iter(pem).flatten().collect());
    if let Some(pem) = root_certificate {
        let invalid = || ConfigError::new("root_certificate", "must hold PEM certificates");
        return parse(pem).map(Some).ok_or_else(invalid);
    }
    if parameters.get("sslrootcert") == Some("system") {
        return Ok(None);
    }
    let invalid = || parameters.refuse("sslrootcert", "must name a PEM file of certificates");
    read(parameters, "sslrootcert", "root.crt")?
        .map(|pem| parse(&pem).ok_or_else(invalid))
        .transpose()
}

pub(super) fn system_roots(parameters: &ConnectionParameters) -> Result<Certificates, ConfigError> {
    let problem = "must name a file, since the system has no root certificates";
    usable(rustls_native_certs::load_native_certs().certs)
        .ok_or_else(|| parameters.refuse("sslrootcert", problem))
}

fn usable(mut roots: Certificates) -> Option<Certificates> {
    roots.retain(|root| RootCertStore::empty().add(root.clone()).is_ok());
    (!roots.is_empty()).then_some(roots)
}

pub(super) fn revocation_lists(
    parameters: &ConnectionParameters,
) -> Result<Vec<CertificateRevocationListDer<'static>>, ConfigError> {
    let mut lists = Vec::new();
    // A directory takes the place of the default file.
    let reads_file = parameters.get("sslcrl").is_some() || parameters.get("sslcrldir").is_none();
    if reads_file && let Some(pem) = read(parameters, "sslcrl", "root.crl")? {
        lists.extend(CertificateRevocationListDer::pem_slice_iter(&pem).flatten());
        if lists.is_empty() {
            return Err(parameters.refuse("sslcrl", "must name a PEM file of revocation lists"));
        }
    }
    if let Some(directory) = parameters.get("sslcrldir") {
        let entries = fs::read_dir(directory).into_iter().flatten().flatten();
        for pem in entries.filter_map(|entry| fs::read(entry.path()).ok()) {
            lists.extend(CertificateRevocationListDer::pem_slice_iter(&pem).flatten());
        }
        if lists.is_empty() {
            return Err(parameters.refuse("sslcrldir", "must name a directory of revocation lists"));
        }
    }
    Ok(lists)
}

/// The client's certificate and key, if it has them.
pub(super) fn identity(
    parameters: &ConnectionParameters,
    provider: &CryptoProvider,
) -> Result<Option<CertifiedKey>, ConfigError> {
    // `require` is left out, since the driver cannot tell whether the server asked for one.
    let modes = [("allow", true), ("disable", false)];
    if parameters.choice("sslcertmode", &modes)? == Some(false) {
        return Ok(None);
    }
    let Some(pem) = read(parameters, "sslcert", "postgresql.crt")? else {
        return match parameters.get("sslkey") {
            Some(_) => Err(parameters.refuse("sslkey", "needs `sslcert`")),
            None => Ok(None),
        };
    };
    let chain: Certificates = CertificateDer::pem_slice_iter(&pem).flatten().collect();
    if chain.is_empty() {
        return Err(parameters.refuse("sslcert", "must name a PEM file of certificates"));
    }

    let key = read(parameters, "sslkey", "postgresql.key")?
        .ok_or_else(|| parameters.refuse("sslcert", "needs `sslkey`"))?;
    let problem = "must name a key in PEM or DER that needs no `sslpassword`";
    let key = PrivateKeyDer::from_pem_slice(&key)
        .or_else(|_| PrivateKeyDer::try_from(key))
        .ok()
        .and_then(|key| provider.key_provider.load_private_key(key).ok())
        .ok_or_else(|| parameters.refuse("sslkey", problem))?;

    // rustls cannot parse a version 1 certificate, so any other error is the server's to judge.
    let identity = CertifiedKey::new(chain, key);
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(parameters.refuse("sslkey", "is not the key of `sslcert`"));
    }
    Ok(Some(identity))
}
