//! An open line to a board: commands, questions, and the greeting that tells what the board is.

use super::message::{Command, Decoder, Message, Mode};
use crate::Board;
use crate::reasons;
use std::{collections::VecDeque, time::Duration};
use vigia_core::Reason;
use vigia_core::time::show_duration;
use vigia_link::Context;
use vigia_link::transport::{Endpoint, Stream};

/// The most messages kept while an answer is awaited. The oldest give way.
const MAX_UNREAD: usize = 4096;

/// Why a question got no answer.
#[derive(Clone, Debug, PartialEq)]
pub enum Trouble {
    /// The board is silent; the line may be fine.
    Silent(Reason),
    /// It answers, but is no longer as it was set up.
    Reset(Reason),
    /// The line broke, and must be opened again.
    Broken(Reason),
}

impl Trouble {
    /// The cause and the cure.
    pub fn reason(self) -> Reason {
        let (Self::Silent(why) | Self::Reset(why) | Self::Broken(why)) = self;
        why
    }
}

/// An open line.
pub struct Session {
    context: Context,
    stream: Stream,
    decoder: Decoder,
    timeout: Duration,
    character: Duration,
    /// Messages that answered no question, oldest first.
    pub unread: VecDeque<Message>,
}

fn broken(error: std::io::Error) -> Trouble {
    Trouble::Broken(reasons::line_broke(error))
}

impl Session {
    /// Opens the line, which resets most boards.
    pub async fn open(
        endpoint: &Endpoint,
        timeout: Duration,
        context: &Context,
    ) -> Result<Self, Reason> {
        Ok(Self {
            context: context.clone(),
            stream: context.connect(endpoint, timeout).await?,
            decoder: Decoder::default(),
            timeout,
            character: endpoint.character_time(),
            unread: VecDeque::new(),
        })
    }

    /// Sends a command.
    pub async fn send(&mut self, command: Command) -> Result<(), Trouble> {
        let bytes = command.encode();
        self.context.trace('>', &bytes, || format!("{command:?}"));
        self.stream.send(&bytes).await.map_err(broken)
    }

    /// Waits for bytes however long that takes, and adds the messages in them to [`Self::unread`].
    pub async fn listen(&mut self) -> Result<(), Trouble> {
        let mut buffer = [0; 1024];
        let count = self.stream.listen(&mut buffer).await.map_err(broken)?;
        self.decode(&buffer[..count]);
        Ok(())
    }

    async fn receive(&mut self, timeout: Duration) -> Result<(), Trouble> {
        let mut buffer = [0; 1024];
        let count = self.stream.receive(&mut buffer, timeout).await.map_err(broken)?;
        self.decode(&buffer[..count]);
        Ok(())
    }

    fn decode(&mut self, bytes: &[u8]) {
        for byte in bytes {
            if let Some(message) = self.decoder.push(*byte) {
                self.context.trace('<', self.decoder.bytes(), || format!("{message:?}"));
                self.unread.push_back(message);
            }
        }
        self.unread.drain(..self.unread.len().saturating_sub(MAX_UNREAD));
    }

    /// Asks, and waits for the message that `pick` takes. What came before the question is no answer to it.
    async fn ask<T>(
        &mut self,
        command: Command,
        pick: impl Fn(&Message) -> Option<T>,
    ) -> Result<T, Trouble> {
        self.receive(Duration::ZERO).await?;
        self.unread.retain(|message| pick(message).is_none());
        self.send(command).await?;
        let longest_reply = if command == Command::AskCapabilities { 1500 } else { 100 };
        let deadline = self.context.clock.mono() + self.timeout + self.character * longest_reply;
        while let Some(left) =
            deadline.checked_sub(self.context.clock.mono()).filter(|left| !left.is_zero())
        {
            self.receive(left).await?;
            if let Some(answer) = self.unread.iter().find_map(&pick) {
                return Ok(answer);
            }
        }
        Err(Trouble::Silent(reasons::no_answer(show_duration(self.timeout))))
    }

    /// The firmware's name and version.
    pub async fn firmware(&mut self) -> Result<String, Trouble> {
        self.ask(Command::AskFirmware, |message| {
            if let Message::Firmware(name) = message { Some(name.clone()) } else { None }
        })
        .await
    }

    /// A pin's mode, and what was last written to it.
    pub async fn pin(&mut self, pin: u8) -> Result<(Mode, u32), Trouble> {
        self.ask(Command::AskPin(pin), |message| match *message {
            Message::PinState(which, mode, state) if which == pin => Some((mode, state)),
            _ => None,
        })
        .await
    }

    /// Asks the board what it is. One that is still in its boot loader is silent, and can be asked again.
    pub async fn greet(&mut self) -> Result<Board, Trouble> {
        let firmware = self.firmware().await?;
        let modes = self
            .ask(Command::AskCapabilities, |message| {
                if let Message::Capabilities(pins) = message { Some(pins.clone()) } else { None }
            })
            .await?;
        let channels = self
            .ask(Command::AskAnalogMap, |message| {
                if let Message::AnalogMap(pins) = message { Some(pins.clone()) } else { None }
            })
            .await?;
        self.unread.clear();
        Ok(Board { firmware, modes, channels })
    }
}
