//! TLS: a certificate made by one command, and clients that pin it.

mod verifier;

pub use verifier::distrust;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, pem::PemObject};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{AlertDescription, ClientConfig, ClientConnection, InconsistentKeys, ServerConfig};
use std::{io, path::Path, sync::Arc};
use verifier::Verifier;
use vigia_descriptor::Node;

/// The words by which a descriptor does without TLS and accounts beyond loopback.
const OPT_OUT: &str = "anyone on the network may listen in";

/// Whether an element opts out, in so many words.
pub fn opts_out(node: &Node) -> bool {
    node.parse(
        "insecure",
        |text| if text == OPT_OUT { Ok(()) } else { Err(opt_out_cure("remove it")) },
    )
    .is_some()
}

/// A cure that ends with the way to opt out.
pub fn opt_out_cure(better: &str) -> String {
    format!("{better}, or write insecure=\"{OPT_OUT}\"")
}

/// The cryptography that every TLS connection uses.
#[allow(deprecated, reason = "the post-quantum provider takes minutes more to build")]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// A certificate's SHA-256, as a client pins it.
pub fn fingerprint(certificate: &[u8]) -> String {
    ring::digest::digest(&ring::digest::SHA256, certificate)
        .as_ref()
        .iter()
        .fold("sha256:".into(), |text, byte| format!("{text}{byte:02x}"))
}

/// Reads a fingerprint, with or without its prefix and colons.
pub fn parse_pin(text: &str) -> Result<String, String> {
    let digits = text.to_ascii_lowercase().trim_start_matches("sha256:").replace(':', "");
    let is_whole = digits.len() == 64 && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_whole
        .then(|| format!("sha256:{digits}"))
        .ok_or_else(|| "write the sha256:... that `vigia certificate` prints".into())
}

/// The certificates in a PEM file.
pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    read_certificates(path).map_err(|why| format!("{why}; `vigia certificate` makes one"))
}

fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let read = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect::<Result<Vec<_>, _>>)
        .map_err(|error| error.to_string());
    let found = read
        .and_then(|found| if found.is_empty() { Err("it holds none".into()) } else { Ok(found) });
    found.map_err(|why| format!("cannot read a certificate from {}: {why}", path.display()))
}

fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    PrivateKeyDer::from_pem_file(path).map_err(|_| format!("cannot read a private key from {}; check that it is there, may be read, and has no passphrase", path.display()))
}

/// A certificate for a client to show, with its key.
pub fn identity(certificate: &Path, key: &Path) -> Result<Arc<SingleCertAndKey>, String> {
    let chain = read_certificates(certificate)?;
    let signer = provider().key_provider.load_private_key(private_key(key)?);
    let signer =
        signer.map_err(|error| format!("the key in {} does not work: {error}", key.display()))?;
    let identity = CertifiedKey::new(chain, signer);
    // Any other error is left for the server to judge: this check cannot read a certificate of version 1.
    if identity.keys_match() == Err(InconsistentKeys::KeyMismatch.into()) {
        return Err(format!(
            "{} is not the key of {}; give the two that belong together",
            key.display(),
            certificate.display()
        ));
    }
    Ok(Arc::new(identity.into()))
}

/// Whether a server has ended a connection over the client's certificate, or for the lack of one.
pub fn refuses_client(error: &io::Error) -> bool {
    use AlertDescription::*;
    let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
    matches!(
        cause,
        Some(rustls::Error::AlertReceived(
            CertificateRequired
                | BadCertificate
                | UnknownCA
                | CertificateExpired
                | CertificateRevoked
                | CertificateUnknown
                | UnsupportedCertificate
        ))
    )
}

/// A server's side.
pub fn server(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>, String> {
    let (chain, key) = (certificates(certificate)?, private_key(key)?);
    let builder =
        ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
    builder
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
        .map(Arc::new)
        .map_err(|error| format!("the certificate and its key do not work: {error}"))
}

/// A client's side, which trusts the certificate with this fingerprint alone.
pub fn pinned(pin: &str) -> Result<ClientConfig, String> {
    client(vec![pin.into()], Vec::new())
}

/// A client's side, which trusts the certificates with these fingerprints, and those that these authorities issued.
pub fn client(
    pins: Vec<String>,
    authorities: Vec<CertificateDer<'static>>,
) -> Result<ClientConfig, String> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?;
    let verifier = Arc::new(Verifier::new(pins, authorities));
    Ok(builder.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth())
}

/// Begins a client's side of a connection to a host.
pub fn connection(config: Arc<ClientConfig>, host: &str) -> io::Result<ClientConnection> {
    let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
    ClientConnection::new(config, name.map_err(io::Error::other)?).map_err(io::Error::other)
}
