//! `vigia certificate`.

use super::{Outcome, print, tell, write_file};
use std::path::PathBuf;
use vigia_access::tls;

#[derive(clap::Args)]
pub struct Arguments {
    /// Where vigia.crt and vigia.key go. If they are there already, only the pin is printed
    #[arg(default_value = "config")]
    folder: PathBuf,
    /// A host name or address by which clients reach the plant; give it again for more
    #[arg(long, value_name = "HOST", default_values = ["localhost", "127.0.0.1"])]
    name: Vec<String>,
}

pub fn run(arguments: Arguments) -> Outcome {
    let [certificate, key] = ["vigia.crt", "vigia.key"].map(|name| arguments.folder.join(name));
    if !certificate.exists() && !key.exists() {
        let made = rcgen::generate_simple_self_signed(arguments.name)
            .map_err(|error| format!("cannot make a certificate: {error}"))?;
        write_file(&certificate, made.cert.pem().as_bytes())?;
        vigia_store::replace_privately(&key, made.signing_key.serialize_pem().as_bytes())
            .map_err(|error| format!("cannot write {}: {error}", key.display()))?;
        tell(&format!(
            "Wrote {} and its key. Give the server certificate=\"vigia.crt\" key=\"vigia.key\", and each client this pin:",
            certificate.display()
        ));
    }
    print(&format!("{}\n", tls::fingerprint(&tls::certificates(&certificate)?[0])))
}
