//! A message as mail.

use super::wording::{self, Letter};
use super::{PATIENCE, Way};
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{SmtpTransport, Transport, message::Mailbox, message::header::ContentType};
use std::fmt;
use vigia_descriptor::Node;
use vigia_links::remote::Remote;
use vigia_links::tls;

pub struct Mail {
    remote: Remote,
    /// Whether TLS begins at once, and not after STARTTLS.
    is_wrapped: bool,
    from: Option<Mailbox>,
    to: Vec<Mailbox>,
    subject: String,
}

impl Mail {
    pub fn read(node: &Node) -> Self {
        let address = |text: &str| {
            text.trim()
                .parse::<Mailbox>()
                .map_err(|_| "write an address, such as plant@example.org".to_owned())
        };
        let from = node.required("from").and_then(|_| node.parse("from", address));
        let to = node
            .required("to")
            .and_then(|_| node.parse("to", |text| text.split(',').map(address).collect()))
            .unwrap_or_default();
        let (subject, starts) =
            (wording::read(node, "subject", "{plant}: {message}"), node.get::<bool>("starttls"));
        let mut remote = Remote::read(node, [25, 587]);
        remote.tls |= starts == Some(true) && !node.has("tls");
        Self { is_wrapped: !starts.unwrap_or(remote.port != 465), remote, from, to, subject }
    }

    fn deliver(&self, letter: &Letter, line: &str) -> Result<(), Box<dyn std::error::Error>> {
        let Remote { host, port, ca, user, .. } = &self.remote;
        let mut mailer = SmtpTransport::builder_dangerous(host).port(*port).timeout(Some(PATIENCE));
        if self.remote.tls || self.is_wrapped {
            let mut trust = TlsParameters::builder(host.clone());
            for certificate in ca
                .iter()
                .map(|file| tls::certificates(file))
                .collect::<Result<Vec<_>, _>>()?
                .concat()
            {
                trust = trust
                    .certificate_store(lettre::transport::smtp::client::CertificateStore::None)
                    .add_root_certificate(Certificate::from_der(certificate.to_vec())?);
            }
            mailer = mailer.tls(if self.is_wrapped {
                Tls::Wrapper(trust.build_rustls()?)
            } else {
                Tls::Required(trust.build_rustls()?)
            });
        }
        if let Some(user) = user {
            mailer = mailer.credentials((user, self.remote.password()?).into());
        }
        let subject: String = letter
            .write(&self.subject, line, str::to_owned)
            .replace(char::is_control, " ")
            .chars()
            .take(200)
            .collect();
        let head = lettre::Message::builder()
            .from(self.from.clone().ok_or("it has no sender")?)
            .subject(subject)
            .message_id(None)
            .header(ContentType::TEXT_PLAIN);
        let message = self
            .to
            .iter()
            .cloned()
            .fold(head, |head, to| head.to(to))
            .body(letter.write("{text}\n", line, str::to_owned))?;
        Ok(mailer.build().send(&message).map(drop)?)
    }
}

impl Way for Mail {
    fn send(&self, letter: &Letter, line: &str) -> Result<(), String> {
        self.deliver(letter, line).map_err(|error| {
            format!("the mail did not leave: {error}; check host, tls, the login and the addresses")
        })
    }
}

impl fmt::Display for Mail {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let list =
            |all: &[Mailbox]| all.iter().map(Mailbox::to_string).collect::<Vec<_>>().join(", ");
        write!(
            f,
            "to {} by {}{}\nfrom {}, subject {}",
            list(&self.to),
            self.remote,
            if self.is_wrapped { ", no STARTTLS" } else { "" },
            list(self.from.as_slice()),
            self.subject
        )
    }
}
