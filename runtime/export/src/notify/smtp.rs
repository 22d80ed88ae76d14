//! One conversation with a mail server. The mail crate words the commands; its own client can neither pin a
//! certificate nor go on after one recipient is refused.

use super::PATIENCE;
use lettre::transport::smtp::authentication::{Credentials, DEFAULT_MECHANISMS};
use lettre::transport::smtp::commands::{Auth, Data, Ehlo, Quit, Starttls};
use lettre::transport::smtp::extension::{ClientId, Extension, ServerInfo};
use lettre::transport::smtp::response::Response;
use std::fmt::{self, Display};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use tokio_rustls::rustls::StreamOwned;
use vigia_access::{ServiceEndpoint, tls};
use vigia_core::diagnostic::one_line;

/// The most bytes in one answer.
const MAX_ANSWER: u64 = 64 << 10;
/// The most questions that a login may ask.
const MAX_CHALLENGES: usize = 4;

/// How the connection is protected.
#[derive(Clone, Copy, PartialEq)]
pub enum Security {
    Plain,
    /// TLS begins after STARTTLS, which the server must offer.
    StartTls,
    /// TLS begins at once.
    Implicit,
}

pub enum SmtpError {
    /// The server said no, with this code and these words. The conversation may go on.
    Answer(u16, String),
    /// The server's certificate is not trusted. The text has the cure.
    Distrust(String),
    /// The conversation is over.
    Broken(String),
}

impl Display for SmtpError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Answer(code, words) => write!(f, "{code} {words}"),
            Self::Distrust(why) | Self::Broken(why) => f.write_str(why),
        }
    }
}

impl From<io::Error> for SmtpError {
    fn from(error: io::Error) -> Self {
        match tls::distrust(&error) {
            Some(why) => Self::Distrust(why),
            None if error.kind() == io::ErrorKind::WouldBlock => broken("the server is silent"),
            None => broken(error),
        }
    }
}

pub fn broken(why: impl Display) -> SmtpError {
    SmtpError::Broken(why.to_string())
}

trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub struct Session {
    stream: BufReader<Box<dyn Stream>>,
    offers: ServerInfo,
}

fn connect(endpoint: &ServiceEndpoint) -> io::Result<TcpStream> {
    let mut last = io::Error::other("its name has no address");
    for address in (endpoint.host.as_str(), endpoint.port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, PATIENCE) {
            Ok(socket) => {
                socket.set_read_timeout(Some(PATIENCE))?;
                socket.set_write_timeout(Some(PATIENCE))?;
                return Ok(socket);
            }
            Err(error) => last = error,
        }
    }
    Err(last)
}

/// This machine's name, with only what a domain may have.
fn host_name() -> String {
    let name = gethostname::gethostname();
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '.';
    let name = name.to_string_lossy().replace(|c| !is_allowed(c), "-");
    match name.trim_matches(['-', '.']) {
        "" => "localhost".into(),
        name => name.into(),
    }
}

impl Session {
    /// Connects, greets and logs in.
    pub fn open(endpoint: &ServiceEndpoint, security: Security) -> Result<Self, SmtpError> {
        let socket: Box<dyn Stream> = Box::new(connect(endpoint)?);
        let mut session = Self { stream: BufReader::new(socket), offers: ServerInfo::default() };
        if security == Security::Implicit {
            session = session.secured(endpoint)?;
        }
        session.answer()?;
        session.greet()?;
        if security == Security::StartTls {
            if !session.offers(Extension::StartTls) {
                return Err(broken("the server does not offer STARTTLS"));
            }
            session.command(Starttls)?;
            session = session.secured(endpoint)?;
            session.greet()?;
        }
        if let Some(user) = &endpoint.user {
            session.log_in(Credentials::new(user.clone(), endpoint.password().map_err(broken)?))?;
        }
        Ok(session)
    }

    /// Begins TLS. What was read ahead in plain text is dropped, since anyone could have sent it.
    fn secured(self, endpoint: &ServiceEndpoint) -> Result<Self, SmtpError> {
        let config = Arc::new(endpoint.trust.client().map_err(broken)?);
        let connection = tls::connection(config, &endpoint.host)?;
        let stream: Box<dyn Stream> =
            Box::new(StreamOwned::new(connection, self.stream.into_inner()));
        Ok(Self { stream: BufReader::new(stream), offers: ServerInfo::default() })
    }

    fn greet(&mut self) -> Result<(), SmtpError> {
        let answer = self.command(Ehlo::new(ClientId::Domain(host_name())))?;
        self.offers = ServerInfo::from_response(&answer).map_err(broken)?;
        Ok(())
    }

    fn log_in(&mut self, login: Credentials) -> Result<(), SmtpError> {
        let Some(mechanism) = self.offers.get_auth_mechanism(DEFAULT_MECHANISMS) else {
            return Err(broken("the server offers neither AUTH PLAIN nor AUTH LOGIN"));
        };
        let mut answer =
            self.command(Auth::new(mechanism, login.clone(), None).map_err(broken)?)?;
        for _ in 0..MAX_CHALLENGES {
            if !answer.has_code(334) {
                return Ok(());
            }
            let reply =
                Auth::new_from_response(mechanism, login.clone(), &answer).map_err(broken)?;
            answer = self.command(reply)?;
        }
        Err(broken("the login does not end"))
    }

    pub fn offers(&self, extension: Extension) -> bool {
        self.offers.supports_feature(extension)
    }

    pub fn command(&mut self, command: impl Display) -> Result<Response, SmtpError> {
        self.exchange(command.to_string().as_bytes())
    }

    /// Asks to send the message itself.
    pub fn begin_data(&mut self) -> Result<(), SmtpError> {
        self.command(Data).map(drop)
    }

    /// Sends the message. A line that begins with a dot gets another, since a lone dot is the end.
    pub fn data(&mut self, message: &[u8]) -> Result<(), SmtpError> {
        let mut bytes = Vec::new();
        for line in message.split_inclusive(|byte| *byte == b'\n') {
            if line.starts_with(b".") {
                bytes.push(b'.');
            }
            bytes.extend_from_slice(line);
        }
        if !bytes.ends_with(b"\r\n") {
            bytes.extend_from_slice(b"\r\n");
        }
        bytes.extend_from_slice(b".\r\n");
        self.exchange(&bytes).map(drop)
    }

    /// Takes leave. The mail's fate is known by now, so a failure changes nothing.
    pub fn quit(mut self) {
        let _ = self.command(Quit);
    }

    fn exchange(&mut self, bytes: &[u8]) -> Result<Response, SmtpError> {
        self.stream.get_mut().write_all(bytes)?;
        self.stream.get_mut().flush()?;
        self.answer()
    }

    fn answer(&mut self) -> Result<Response, SmtpError> {
        let mut stream = (&mut self.stream).take(MAX_ANSWER);
        let mut text = String::new();
        loop {
            let mut line = Vec::new();
            if stream.read_until(b'\n', &mut line)? == 0 {
                return Err(broken("the server hung up"));
            }
            // The parser wants a space after a code that has no words.
            text += &format!("{:4}\r\n", String::from_utf8_lossy(&line).trim_end());
            if line.get(3) != Some(&b'-') {
                break;
            }
        }
        let answer: Response =
            text.parse().map_err(|_| broken("the server does not speak SMTP"))?;
        if answer.is_positive() {
            return Ok(answer);
        }
        let words = one_line(&answer.message().collect::<Vec<_>>().join(" "));
        Err(SmtpError::Answer(answer.code().into(), words.chars().take(200).collect()))
    }
}
