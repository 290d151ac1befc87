//! Compares a host with a certificate's names, by libpq's rules.

use std::net::IpAddr;

use rustls::pki_types::ServerName;
use x509_cert::Certificate;
use x509_cert::der::oid::db::rfc4519::COMMON_NAME;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;

pub(super) fn matches(certificate: &Certificate, host: &ServerName<'_>) -> bool {
    let Ok(alternatives) = certificate.tbs_certificate.get::<SubjectAltName>() else {
        return false;
    };
    let (_, alternatives) = alternatives.unwrap_or_default();
    is_among(&host.to_str(), &alternatives.0, common_name(certificate))
}

/// The octets of a host that is an IP address.
pub(super) fn address(host: &str) -> Option<Vec<u8>> {
    Some(match host.parse().ok()? {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    })
}

/// The first alternative name that matches or is malformed decides. The common name counts only if
/// there is no alternative name of the host's kind.
fn is_among(host: &str, alternatives: &[GeneralName], common_name: Option<&str>) -> bool {
    let address = address(host);
    let mut has_same_kind = false;
    for name in alternatives {
        match name {
            GeneralName::DnsName(pattern) if pattern.as_str().contains('\0') => return false,
            GeneralName::DnsName(pattern) if covers(pattern.as_str(), host) => return true,
            GeneralName::DnsName(_) => has_same_kind |= address.is_none(),
            GeneralName::IpAddress(octets) => match octets.as_bytes() {
                octets if !matches!(octets.len(), 4 | 16) => return false,
                octets if Some(octets) == address.as_deref() => return true,
                _ => has_same_kind |= address.is_some(),
            },
            _ => {}
        }
    }
    !has_same_kind && common_name.is_some_and(|pattern| covers(pattern, host))
}

fn common_name(certificate: &Certificate) -> Option<&str> {
    let parts = &certificate.tbs_certificate.subject.0;
    let attribute = parts
        .iter()
        .flat_map(|part| part.0.iter())
        .find(|attribute| attribute.oid == COMMON_NAME)?;
    str::from_utf8(attribute.value.value()).ok()
}

/// A leading `*` stands for exactly one label.
fn covers(pattern: &str, host: &str) -> bool {
    let domain = pattern.strip_prefix("*.").filter(|rest| !rest.is_empty());
    match (domain, host.split_once('.')) {
        (Some(domain), Some((_, parent))) => domain.eq_ignore_ascii_case(parent),
        _ => pattern.eq_ignore_ascii_case(host),
    }
}

#[cfg(test)]
mod tests {
    use x509_cert::der::asn1::{Ia5String, OctetString};

    use super::*;

    fn dns(name: &str) -> GeneralName {
        GeneralName::DnsName(Ia5String::new(name).unwrap())
    }

    fn ip(octets: &[u8]) -> GeneralName {
        GeneralName::IpAddress(OctetString::new(octets).unwrap())
    }

    #[test]
    fn the_common_name_counts_only_without_a_name_of_the_hosts_kind() {
        assert!(is_among("db", &[ip(&[10, 0, 0, 1])], Some("db")));
        assert!(!is_among("db", &[dns("other")], Some("db")));
        let host = "10.0.0.1";
        assert!(is_among(host, &[dns("other")], Some(host)));
        assert!(!is_among(host, &[ip(&[10, 0, 0, 2])], Some(host)));
    }

    #[test]
    fn a_malformed_name_ends_the_search() {
        for malformed in [dns("db\0.example.com"), ip(&[10, 0, 0])] {
            assert!(is_among("db", &[dns("db"), malformed.clone()], None));
            assert!(!is_among("db", &[malformed, dns("db")], Some("db")));
        }
    }

    #[test]
    fn a_wildcard_covers_one_label() {
        assert!(covers("*.example.com", "DB.Example.com"));
        assert!(!covers("*.", "db."));
        for host in ["example.com", "a.db.example.com", "db.example.com.evil"] {
            assert!(!covers("*.example.com", host), "{host}");
        }
    }
}
