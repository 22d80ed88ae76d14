//! Judges the certificate that a server shows.

use super::{fingerprint, provider};
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use std::sync::Arc;
use x509_cert::der::{Decode, Encode};

/// How each of our refusals of a certificate begins.
const REFUSAL: &str = "the server's certificate is ";

/// The cause and the cure, if an error comes from a certificate that is not trusted. It goes by the text, since
/// each client crate wraps the error in its own way.
pub fn distrust(error: &(dyn std::error::Error + 'static)) -> Option<String> {
    std::iter::successors(Some(error), |error| error.source()).find_map(|error| {
        let text = error.to_string();
        text.find(REFUSAL).map(|start| text[start..].to_owned())
    })
}

/// Trusts a pinned certificate whatever its form, names and dates, since a Pi with no clock must still connect.
/// Any other must come from an authority. Either way, the server must prove that it has the certificate's key.
#[derive(Debug)]
pub struct Verifier {
    pins: Vec<String>,
    authorities: Option<Arc<WebPkiServerVerifier>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    pub fn new(pins: Vec<String>, authorities: Vec<CertificateDer<'static>>) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(authorities);
        let builder = WebPkiServerVerifier::builder_with_provider(Arc::new(roots), provider());
        let algorithms = provider().signature_verification_algorithms;
        Self { pins, authorities: builder.build().ok(), algorithms }
    }
}

/// What is wrong with a certificate, and the cure that needs no pin.
fn explain(error: &Error) -> (String, &'static str) {
    use CertificateError as Fault;
    let Error::InvalidCertificate(fault) = error else {
        return (error.to_string(), "give the server another");
    };
    match fault {
        Fault::UnknownIssuer | Fault::BadSignature => {
            ("no trusted authority issued it".into(), "name its authority's file in ca")
        }
        Fault::Expired
        | Fault::ExpiredContext { .. }
        | Fault::NotValidYet
        | Fault::NotValidYetContext { .. } => {
            ("it is not valid at this time".into(), "check this machine's clock, and renew it")
        }
        Fault::NotValidForName | Fault::NotValidForNameContext { .. } => {
            ("its subjectAltName lacks this host".into(), "use a name that it has")
        }
        Fault::Other(other) => (
            format!("its form is not that of a version 3 server certificate: {other}"),
            "name that very certificate's file in ca",
        ),
        other => (other.to_string(), "name that very certificate's file in ca"),
    }
}

/// The key in a certificate. The parser of rustls reads none of version 1, so another reads those.
fn public_key(certificate: &CertificateDer) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    if let Ok(parsed) = ParsedCertificate::try_from(certificate) {
        return Ok(parsed.subject_public_key_info());
    }
    x509_cert::Certificate::from_der(certificate)
        .and_then(|parsed| parsed.tbs_certificate.subject_public_key_info.to_der())
        .map(SubjectPublicKeyInfoDer::from)
        .map_err(|_| CertificateError::BadEncoding.into())
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let seen = fingerprint(own);
        if self.pins.contains(&seen) {
            return Ok(ServerCertVerified::assertion());
        }
        let pin = format!("if it is the right server, write pin=\"{seen}\"");
        let Some(authorities) = &self.authorities else {
            let fault = if self.pins.is_empty() { "trusted" } else { "the pinned one" };
            return Err(Error::General(format!("{REFUSAL}{seen}, and not {fault}; {pin}")));
        };
        authorities.verify_server_cert(own, intermediates, name, ocsp, now).map_err(|error| {
            let (cause, cure) = explain(&error);
            Error::General(format!("{REFUSAL}not trusted, since {cause}; {cure}, or, {pin}"))
        })
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(own)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| CertificateError::BadEncoding)?;
        // In TLS 1.2 a scheme does not name the curve, so it may stand for several algorithms.
        let schemes = self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        for algorithm in schemes.flat_map(|(_, algorithms)| *algorithms) {
            if key.verify_signature(*algorithm, message, signed.signature()).is_ok() {
                return Ok(HandshakeSignatureValid::assertion());
            }
        }
        Err(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let key = public_key(own)?;
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::super::{connection, pinned};
    use super::*;
    use rustls::sign::{CertifiedKey, SingleCertAndKey};
    use rustls::{Connection, ServerConfig, ServerConnection, SupportedProtocolVersion};

    /// Shakes hands with a server that shows the pinned certificate, and signs with a key.
    fn shake_hands(
        certificate: &CertificateDer<'static>,
        key: &rcgen::KeyPair,
        version: &'static SupportedProtocolVersion,
    ) -> Result<(), Box<dyn std::error::Error>> {
        let key = provider().key_provider.load_private_key(key.serialize_der().try_into()?)?;
        let shown = SingleCertAndKey::from(CertifiedKey::new(vec![certificate.clone()], key));
        let server = ServerConfig::builder_with_provider(provider())
            .with_protocol_versions(&[version])?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(shown));
        let client = connection(Arc::new(pinned(&fingerprint(certificate))?), "plant")?;
        let mut speaker = Connection::from(client);
        let mut listener = Connection::from(ServerConnection::new(Arc::new(server))?);
        while speaker.is_handshaking() || listener.is_handshaking() {
            let mut bytes = Vec::new();
            speaker.write_tls(&mut bytes)?;
            listener.read_tls(&mut &bytes[..])?;
            listener.process_new_packets()?;
            std::mem::swap(&mut speaker, &mut listener);
        }
        Ok(())
    }

    #[test]
    fn a_server_with_the_pinned_certificate_and_another_key_is_refused() {
        let own = rcgen::generate_simple_self_signed(["elsewhere".to_owned()]).unwrap();
        let other_key = rcgen::KeyPair::generate().unwrap();
        for version in rustls::ALL_VERSIONS {
            shake_hands(own.cert.der(), &own.signing_key, version).unwrap();
            let error = shake_hands(own.cert.der(), &other_key, version).unwrap_err();
            assert!(error.to_string().contains("BadSignature"), "{error}");
        }
    }
}
