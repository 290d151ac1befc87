//! Whether a server's certificate leads to a trusted root and names the host.
//!
//! webpki builds and checks every chain. It refuses three things that libpq takes and that
//! PostgreSQL's manual produces: a version 1 certificate, an authority as the server's own
//! certificate, and a host that is only in the common name. For those it is given a `stand_in`, and
//! `host_name` compares the names. `limits` has what OpenSSL checks and webpki does not.
//!
//! It imports nothing else of this crate, so that a fuzz target can compile it alone.

mod host_name;
mod limits;
mod stand_in;

use std::ptr;
use std::sync::Arc;

use rustls::pki_types::{
    CertificateDer, CertificateRevocationListDer, ServerName, SignatureVerificationAlgorithm,
    TrustAnchor, UnixTime,
};
use rustls::{CertificateError, OtherError};
use webpki::{
    CertRevocationList, EndEntityCert, Error, ExpirationPolicy, KeyUsage, OwnedCertRevocationList,
    RevocationOptionsBuilder, VerifiedPath, anchor_from_trusted_cert,
};
use x509_cert::Certificate;
use x509_cert::der::Decode;

use self::stand_in::StandIn;
pub(super) use self::stand_in::with_readable_key;

type Algorithms<'a> = &'a [&'a dyn SignatureVerificationAlgorithm];

/// What a server sent, and when.
pub(super) struct Presented<'a> {
    pub(super) certificate: &'a CertificateDer<'a>,
    pub(super) intermediates: &'a [CertificateDer<'a>],
    pub(super) now: UnixTime,
}

/// The authorities to trust, and what they have revoked.
#[derive(Debug)]
pub(super) struct Trust {
    roots: Vec<CertificateDer<'static>>,
    /// webpki's view of each root, in the same order.
    anchors: Vec<TrustAnchor<'static>>,
    revocations: Vec<CertRevocationList<'static>>,
}

impl Trust {
    /// Fails if a root or a revocation list cannot be read.
    pub(super) fn new(
        roots: Vec<CertificateDer<'static>>,
        revocations: &[CertificateRevocationListDer<'_>],
    ) -> Result<Self, Error> {
        let anchors = (roots.iter())
            .map(|root| Ok(anchor_from_trusted_cert(root)?.to_owned()))
            .collect::<Result<_, Error>>()?;
        let revocations = (revocations.iter())
            .map(|list| Ok(OwnedCertRevocationList::from_der(list)?.into()))
            .collect::<Result<_, Error>>()?;
        Ok(Self {
            roots,
            anchors,
            revocations,
        })
    }

    /// Without a `host`, any name will do.
    pub(super) fn verify(
        &self,
        presented: &Presented<'_>,
        host: Option<&ServerName<'_>>,
        algorithms: Algorithms<'_>,
    ) -> Result<(), CertificateError> {
        let Err(refusal) = self.verify_as_sent(presented, host, algorithms) else {
            return Ok(());
        };
        let certificate = Certificate::from_der(presented.certificate);
        let certificate = certificate.map_err(|_| for_rustls(refusal))?;
        if host.is_some_and(|host| !host_name::matches(&certificate, host)) {
            return Err(CertificateError::NotValidForName);
        }
        self.verify_stand_in(&certificate, presented, host, algorithms)
            .map_err(for_rustls)
    }

    fn verify_as_sent(
        &self,
        presented: &Presented<'_>,
        host: Option<&ServerName<'_>>,
        algorithms: Algorithms<'_>,
    ) -> Result<(), Error> {
        let leaf = EndEntityCert::try_from(presented.certificate)?;
        self.verify_chain(&leaf, presented, algorithms)?;
        host.map_or(Ok(()), |host| leaf.verify_is_valid_for_subject_name(host))
    }

    fn verify_stand_in(
        &self,
        certificate: &Certificate,
        presented: &Presented<'_>,
        host: Option<&ServerName<'_>>,
        algorithms: Algorithms<'_>,
    ) -> Result<(), Error> {
        let stand_in = StandIn::new(presented.certificate, host).map_err(|_| Error::BadDer)?;
        let leaf = EndEntityCert::try_from(stand_in.certificate())?;
        let is_root = leaf.issuer() == leaf.subject() && self.roots.contains(presented.certificate);
        if is_root && self.revocations.is_empty() {
            // A root's own signature proves nothing, and may be of a kind that webpki lacks.
            return limits::check_use(certificate, presented.now);
        }
        stand_in.with_algorithms(algorithms, |algorithms| {
            self.verify_chain(&leaf, presented, algorithms)
        })
    }

    fn verify_chain(
        &self,
        leaf: &EndEntityCert<'_>,
        presented: &Presented<'_>,
        algorithms: Algorithms<'_>,
    ) -> Result<(), Error> {
        let lists: Vec<_> = self.revocations.iter().collect();
        // The builder fails only if there are no lists.
        let revocation = RevocationOptionsBuilder::new(&lists)
            .ok()
            .map(|options| options.with_expiration_policy(ExpirationPolicy::Enforce))
            .map(RevocationOptionsBuilder::build);
        leaf.verify_for_usage(
            algorithms,
            &self.anchors,
            presented.intermediates,
            presented.now,
            KeyUsage::server_auth(),
            revocation,
            Some(&|path| self.check_issuers(path, presented)),
        )?;
        Ok(())
    }

    fn check_issuers(
        &self,
        path: &VerifiedPath<'_>,
        presented: &Presented<'_>,
    ) -> Result<(), Error> {
        let (root, _) = (self.roots.iter().zip(&self.anchors))
            .find(|(_, anchor)| ptr::eq(*anchor, path.anchor()))
            .ok_or(Error::UnknownIssuer)?;
        if root == presented.certificate {
            // It vouches only for itself, so it need not be an authority.
            return Ok(());
        }
        let mut authorities_below = 0;
        for intermediate in path.intermediate_certificates() {
            limits::check_issuer(&intermediate.der(), authorities_below, presented.now)?;
            // An authority that only renews its key does not lengthen the path.
            if intermediate.issuer() != intermediate.subject() {
                authorities_below += 1;
            }
        }
        limits::check_issuer(root, authorities_below, presented.now)
    }
}

/// rustls has a conversion, but keeps it private.
fn for_rustls(error: Error) -> CertificateError {
    match error {
        Error::BadDer => CertificateError::BadEncoding,
        Error::CertExpired { time, not_after } => {
            CertificateError::ExpiredContext { time, not_after }
        }
        Error::CertNotValidYet { time, not_before } => {
            CertificateError::NotValidYetContext { time, not_before }
        }
        Error::CertRevoked => CertificateError::Revoked,
        Error::InvalidSignatureForPublicKey => CertificateError::BadSignature,
        Error::UnknownIssuer => CertificateError::UnknownIssuer,
        other => CertificateError::Other(OtherError(Arc::new(other))),
    }
}
