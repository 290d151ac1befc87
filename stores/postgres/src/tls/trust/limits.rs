//! The limits that a certificate sets on itself, where OpenSSL applies them and webpki does not.
//!
//! webpki reads only the name, key and name constraints of a root, and no issuer's key usage.
//!
//! These checks are given only roots, and intermediates that webpki has accepted. What `x509_cert`
//! cannot read in them is passed over, since it refuses some things that OpenSSL takes, such as a
//! path length above 255.

use rustls::pki_types::UnixTime;
use webpki::Error;
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc5280::ID_KP_SERVER_AUTH;
use x509_cert::der::oid::{AssociatedOid, ObjectIdentifier};
use x509_cert::ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage};
use x509_cert::{Certificate, Version};

const NETSCAPE_CERTIFICATE_TYPE: ObjectIdentifier =
    ObjectIdentifier::new_unwrap("2.16.840.1.113730.1.1");

/// The extensions by which OpenSSL can tell that a certificate is an authority.
const ROLE_EXTENSIONS: [ObjectIdentifier; 3] = [
    BasicConstraints::OID,
    KeyUsage::OID,
    NETSCAPE_CERTIFICATE_TYPE,
];

/// Checks that the certificate is valid now, and is meant for TLS servers.
pub(super) fn check_use(certificate: &Certificate, time: UnixTime) -> Result<(), Error> {
    let content = &certificate.tbs_certificate;
    let not_before = UnixTime::since_unix_epoch(content.validity.not_before.to_unix_duration());
    let not_after = UnixTime::since_unix_epoch(content.validity.not_after.to_unix_duration());
    if time < not_before {
        return Err(Error::CertNotValidYet { time, not_before });
    }
    if time > not_after {
        return Err(Error::CertExpired { time, not_after });
    }
    if let Ok(Some((_, purposes))) = content.get::<ExtendedKeyUsage>()
        && !purposes.0.contains(&ID_KP_SERVER_AUTH)
    {
        #[allow(deprecated, reason = "only webpki can make its replacement")]
        return Err(Error::RequiredEkuNotFound);
    }
    Ok(())
}

/// Checks an issuer in a chain that webpki has accepted.
pub(super) fn check_issuer(
    issuer: &[u8],
    authorities_below: u8,
    time: UnixTime,
) -> Result<(), Error> {
    let Ok(issuer) = Certificate::from_der(issuer) else {
        return Ok(());
    };
    check_use(&issuer, time)?;

    let content = &issuer.tbs_certificate;
    let states_role = (content.extensions.iter().flatten())
        .any(|extension| ROLE_EXTENSIONS.contains(&extension.extn_id));
    if content.version != Version::V1 && !states_role {
        return Err(Error::EndEntityUsedAsCa);
    }
    if let Ok(Some((_, usage))) = content.get::<KeyUsage>()
        && !usage.key_cert_sign()
    {
        return Err(Error::EndEntityUsedAsCa);
    }
    let Ok(Some((_, constraints))) = content.get::<BasicConstraints>() else {
        return Ok(());
    };
    if !constraints.ca {
        return Err(Error::EndEntityUsedAsCa);
    }
    match constraints.path_len_constraint {
        Some(most) if authorities_below > most => Err(Error::PathLenConstraintViolated),
        _ => Ok(()),
    }
}
