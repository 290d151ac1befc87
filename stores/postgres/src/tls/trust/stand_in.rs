//! A server's certificate, rewritten into a form that webpki will judge.
//!
//! The stand-in is of version 3 and does not claim to be an authority. Its issuer, serial number,
//! validity, key and other extensions are the original's, so webpki checks those as it always does.
//! Nobody has signed the stand-in: when webpki asks whether an issuer did, the signature is checked
//! against the original's bytes.

use rustls::pki_types::{
    AlgorithmIdentifier, CertificateDer, InvalidSignature, ServerName,
    SignatureVerificationAlgorithm,
};
use webpki::EndEntityCert;
use x509_cert::der::asn1::{AnyRef, Ia5String, OctetString};
use x509_cert::der::oid::AssociatedOid;
use x509_cert::der::{self, Decode, Encode, Reader, SliceReader};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{BasicConstraints, SubjectAltName};
use x509_cert::{Certificate, Version};

use super::{Algorithms, host_name};

#[derive(Debug)]
pub(super) struct StandIn<'a> {
    certificate: CertificateDer<'static>,
    /// The part of the stand-in that a signature would cover.
    content: Vec<u8>,
    /// The part of the original that its issuer signed.
    original_content: &'a [u8],
}

impl<'a> StandIn<'a> {
    /// `host` becomes an alternative name, since webpki applies name constraints only to those.
    /// Whether the original names that host is for the caller to check.
    pub(super) fn new(original: &'a [u8], host: Option<&ServerName<'_>>) -> der::Result<Self> {
        let mut certificate = as_version_3(original)?;
        let content = &mut certificate.tbs_certificate;
        let mut extensions = content.extensions.clone().unwrap_or_default();
        extensions.retain(|extension| extension.extn_id != BasicConstraints::OID);
        if let Some(host) = host {
            let (_, mut names) = content.get::<SubjectAltName>()?.unwrap_or_default();
            names.0.push(alternative_name(host)?);
            extensions.retain(|extension| extension.extn_id != SubjectAltName::OID);
            extensions.push(Extension {
                extn_id: SubjectAltName::OID,
                critical: false,
                extn_value: OctetString::new(names.to_der()?)?,
            });
        }
        content.extensions = (!extensions.is_empty()).then_some(extensions);
        Ok(Self {
            content: content.to_der()?,
            certificate: certificate.to_der()?.into(),
            original_content: SliceReader::new(AnyRef::from_der(original)?.value())?.tlv_bytes()?,
        })
    }

    pub(super) fn certificate(&self) -> &CertificateDer<'static> {
        &self.certificate
    }

    /// Calls `verify` with algorithms that check the original wherever they are given the stand-in.
    pub(super) fn with_algorithms<T>(
        &self,
        algorithms: Algorithms<'_>,
        verify: impl FnOnce(Algorithms<'_>) -> T,
    ) -> T {
        let wrapped: Vec<_> = (algorithms.iter())
            .map(|&algorithm| OverOriginal {
                algorithm,
                stand_in: self,
            })
            .collect();
        let wrapped: Vec<_> = (wrapped.iter())
            .map(|algorithm| algorithm as &dyn SignatureVerificationAlgorithm)
            .collect();
        verify(&wrapped)
    }
}

/// The certificate, or else one with the same key that webpki can read. Only its key may be used.
pub(crate) fn with_readable_key<'a>(original: &CertificateDer<'a>) -> CertificateDer<'a> {
    if EndEntityCert::try_from(original).is_ok() {
        return original.clone();
    }
    let rewritten = as_version_3(original).and_then(|mut certificate| {
        certificate.tbs_certificate.extensions = None;
        certificate.to_der()
    });
    rewritten.map_or_else(|_| original.clone(), CertificateDer::from)
}

fn as_version_3(original: &[u8]) -> der::Result<Certificate> {
    let mut certificate = Certificate::from_der(original)?;
    let content = &mut certificate.tbs_certificate;
    content.version = Version::V3;
    // webpki cannot read these, and OpenSSL ignores them.
    content.issuer_unique_id = None;
    content.subject_unique_id = None;
    Ok(certificate)
}

fn alternative_name(host: &ServerName<'_>) -> der::Result<GeneralName> {
    let host = host.to_str();
    Ok(match host_name::address(&host) {
        Some(octets) => GeneralName::IpAddress(OctetString::new(octets)?),
        None => GeneralName::DnsName(Ia5String::new(host.as_ref())?),
    })
}

#[derive(Debug)]
struct OverOriginal<'a> {
    algorithm: &'a dyn SignatureVerificationAlgorithm,
    stand_in: &'a StandIn<'a>,
}

impl SignatureVerificationAlgorithm for OverOriginal<'_> {
    fn verify_signature(
        &self,
        key: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), InvalidSignature> {
        // An intermediate cannot pass by copying the stand-in, which is no authority.
        let signed = if message == self.stand_in.content {
            self.stand_in.original_content
        } else {
            message
        };
        self.algorithm.verify_signature(key, signed, signature)
    }

    fn public_key_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.public_key_alg_id()
    }

    fn signature_alg_id(&self) -> AlgorithmIdentifier {
        self.algorithm.signature_alg_id()
    }
}
