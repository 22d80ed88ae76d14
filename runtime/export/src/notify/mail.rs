//! A message as mail.

use super::smtp::{Security, Session, SmtpError, broken};
use super::wording::{self, Letter};
use super::{Delivery, Rejection};
use lettre::message::{
    Attachment, Mailbox, MessageBuilder, MultiPart, SinglePart, header::ContentType,
};
use lettre::transport::smtp::commands;
use lettre::transport::smtp::extension::{Extension, MailBodyParameter, MailParameter};
use lettre::{Address, Message};
use std::fmt;
use vigia_access::ServiceEndpoint;
use vigia_descriptor::Node;
use vigia_engine::{Parcel, Undelivered};

const IMPLICIT_TLS_PORT: u16 = 465;
const MAX_SUBJECT: usize = 200;
/// The answers that are about the session or the login, whichever command they follow.
const ABOUT_THE_SESSION: [u16; 5] = [421, 530, 534, 535, 538];

#[derive(Clone, PartialEq)]
pub struct Mail {
    endpoint: ServiceEndpoint,
    security: Security,
    from: Option<Mailbox>,
    to: Vec<Mailbox>,
    subject: String,
}

fn parse_address(text: &str) -> Result<Mailbox, String> {
    text.trim().parse().map_err(|_| "write an address, such as plant@example.org".into())
}

/// Reads where the server is, and how `tls`, `starttls` and the port say that it is reached.
fn read_server(node: &Node) -> (ServiceEndpoint, Security) {
    let starttls = node.get::<bool>("starttls");
    let is_off = node.get::<bool>("tls") == Some(false);
    let is_implicit = starttls == Some(false) && !is_off;
    let mut endpoint =
        ServiceEndpoint::read(node, if is_implicit { [IMPLICIT_TLS_PORT; 2] } else { [25, 587] });
    let security = match starttls {
        Some(_) if is_off => Security::Plain,
        Some(true) => Security::StartTls,
        Some(false) => Security::Implicit,
        None if endpoint.port == IMPLICIT_TLS_PORT => Security::Implicit,
        None if endpoint.tls => Security::StartTls,
        None => Security::Plain,
    };
    if is_off && starttls == Some(true) {
        node.warn(
            "starttls",
            "with tls=\"false\" the mail goes as plain text",
            "remove one of the two",
        );
    } else if is_off && security == Security::Implicit {
        node.warn(
            "tls",
            "port 465 is spoken to in TLS",
            "remove it, or add starttls=\"false\" for plain text",
        );
    }
    endpoint.tls = security != Security::Plain;
    (endpoint, security)
}

impl Mail {
    pub fn read(node: &Node) -> Self {
        let from = node.required("from").and_then(|_| node.parse("from", parse_address));
        let to = node
            .required("to")
            .and_then(|_| node.parse("to", |text| text.split(',').map(parse_address).collect()))
            .unwrap_or_default();
        let subject = wording::read(node, "subject", "{plant}: {message}");
        let (endpoint, security) = read_server(node);
        Self { endpoint, security, from, to, subject }
    }

    pub fn has_recipient(&self, address: &str) -> bool {
        self.to.iter().any(|to| to.email.to_string() == address)
    }

    pub fn recipients(&self) -> Vec<String> {
        self.to.iter().map(|to| to.email.to_string()).collect()
    }

    pub fn send(&self, letter: &Letter) -> Delivery {
        let mut recipients: Vec<&Address> = Vec::new();
        for Mailbox { email, .. } in &self.to {
            let is_meant = letter.only_to.is_none_or(|only| only == email.to_string());
            if is_meant && !recipients.contains(&email) {
                recipients.push(email);
            }
        }
        let head = self.head(&letter.write(&self.subject, str::to_owned), &self.to);
        self.post(head.header(ContentType::TEXT_PLAIN).body(letter.text() + "\n"), &recipients)
    }

    pub fn send_parcel(&self, parcel: &Parcel) -> Result<(), Undelivered> {
        let to = parse_address(parcel.to).map_err(Undelivered::Refused)?;
        let mut parts =
            MultiPart::mixed().singlepart(SinglePart::plain(format!("{}\n", parcel.subject)));
        for (name, bytes) in parcel.files {
            let kind = ContentType::parse(vigia_engine::media_type(name))
                .unwrap_or(ContentType::TEXT_PLAIN);
            parts = parts.singlepart(Attachment::new(name.clone()).body(bytes.clone(), kind));
        }
        match self.post(
            self.head(parcel.subject, std::slice::from_ref(&to)).multipart(parts),
            &[&to.email],
        ) {
            Delivery::Taken => Ok(()),
            Delivery::Refused(why) => Err(Undelivered::Refused(why)),
            Delivery::NotReached { why, .. } => Err(Undelivered::Delayed(why)),
            Delivery::Partly { rejections, .. }
                if rejections.iter().all(|rejection| rejection.is_final) =>
            {
                Err(Undelivered::Refused(Rejection::list(&rejections)))
            }
            Delivery::Partly { rejections, .. } => {
                Err(Undelivered::Delayed(Rejection::list(&rejections)))
            }
        }
    }

    fn post(
        &self,
        message: Result<Message, lettre::error::Error>,
        recipients: &[&Address],
    ) -> Delivery {
        let delivered = message.map_err(broken).and_then(|message| {
            let mut session = Session::open(&self.endpoint, self.security)?;
            let delivery = self.deliver(&mut session, &message.formatted(), recipients)?;
            session.quit();
            Ok(delivery)
        });
        let ServiceEndpoint { host, port, .. } = &self.endpoint;
        let why = match delivered {
            Ok(delivery) => return delivery,
            Err(SmtpError::Distrust(why)) => why,
            Err(error) => format!("{error}; check host, tls, the login and the addresses"),
        };
        Delivery::NotReached {
            why: format!("the mail did not leave by {host}:{port}: {why}"),
            wait: None,
        }
    }

    fn head(&self, subject: &str, to: &[Mailbox]) -> MessageBuilder {
        let subject: String =
            subject.replace(char::is_control, " ").chars().take(MAX_SUBJECT).collect();
        let head = self.from.iter().cloned().fold(Message::builder(), MessageBuilder::from);
        to.iter().cloned().fold(head.subject(subject).message_id(None), MessageBuilder::to)
    }

    fn deliver(
        &self,
        session: &mut Session,
        message: &[u8],
        recipients: &[&Address],
    ) -> Result<Delivery, SmtpError> {
        let from = self.from.as_ref().ok_or_else(|| broken("it has no sender"))?;
        let mut options = Vec::new();
        // Only an address can be other than ASCII: the subject and the text are encoded.
        if !message.is_ascii() && session.offers(Extension::SmtpUtfEight) {
            options.push(MailParameter::SmtpUtfEight);
            options.push(MailParameter::Body(MailBodyParameter::EightBitMime));
        }
        session.command(commands::Mail::new(Some(from.email.clone()), options))?;
        let mut rejections = Vec::new();
        for &address in recipients {
            match session.command(commands::Rcpt::new(address.clone(), Vec::new())) {
                Ok(_) => {}
                Err(error @ SmtpError::Answer(code, _)) if !ABOUT_THE_SESSION.contains(&code) => {
                    let address = address.to_string();
                    rejections.push(Rejection {
                        address,
                        why: error.to_string(),
                        is_final: code >= 500,
                    });
                }
                Err(error) => return Err(error),
            }
        }
        if rejections.len() == recipients.len() {
            return Ok(Delivery::Partly { is_taken: false, rejections });
        }
        session.begin_data()?;
        match session.data(message) {
            Ok(()) if rejections.is_empty() => Ok(Delivery::Taken),
            Ok(()) => Ok(Delivery::Partly { is_taken: true, rejections }),
            Err(error @ SmtpError::Answer(code @ 500.., _))
                if !ABOUT_THE_SESSION.contains(&code) =>
            {
                let host = &self.endpoint.host;
                Ok(Delivery::Refused(format!(
                    "{host} answered {error}; check its limits and filters"
                )))
            }
            Err(error) => Err(error),
        }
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
            self.endpoint,
            if self.security == Security::Implicit { ", no STARTTLS" } else { "" },
            list(self.from.as_slice()),
            self.subject
        )
    }
}
