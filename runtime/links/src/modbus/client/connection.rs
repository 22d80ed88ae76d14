//! The link's line, and the choice between its main host and its backup.

use crate::modbus::config::BACKUP;
use crate::modbus::line::{Failure, Line};
use crate::modbus::{Config, blocks::Block, pdu::Exception};
use crate::{Context, Outbox, Report, transport::Endpoint};
use std::time::Duration;
use vigia_core::Text;

/// How often the main host is tried while the backup serves.
const RETURN_PERIOD: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Connection {
    line: Option<Line>,
    /// Index into the link's endpoints.
    host: usize,
    /// The host that last gave a reply.
    serving: Option<usize>,
    /// How many replies this line has carried.
    replies: usize,
    /// The other host has been tried since the last reply.
    switched: bool,
    /// Devices found silent on this line since the last reply.
    silent: usize,
    return_at: Duration,
}

fn open(config: &Config, context: &Context, host: usize) -> Result<Line, String> {
    let timeout = config.devices.iter().map(|device| device.timeout).max().unwrap_or_default();
    Line::open(context, &config.endpoints[host], config.framing, config.echo, timeout)
}

impl Connection {
    pub fn line(&mut self) -> Option<&mut Line> {
        self.line.as_mut()
    }

    pub fn open(&mut self, config: &Config, context: &Context) -> Result<(), Text> {
        self.line = Some(open(config, context, self.host)?);
        self.return_at = context.clock.mono() + RETURN_PERIOD;
        Ok(())
    }

    /// Closes the line, and says how many replies it had carried.
    pub fn close(&mut self) -> usize {
        (self.line, self.silent) = (None, 0);
        std::mem::take(&mut self.replies)
    }

    /// Notes a reply.
    #[inline]
    pub fn proven(&mut self, config: &Config, out: &mut Outbox) {
        (self.replies, self.switched, self.silent) = (self.replies.saturating_add(1), false, 0);
        let before = self.serving.replace(self.host);
        // The first reply is reported too, since the alarm may stand from an earlier run.
        if let [main, backup] = &config.endpoints[..]
            && before != Some(self.host)
        {
            if before.unwrap_or(0) != self.host {
                let (which, host) = (["main", "backup"][self.host], &config.endpoints[self.host]);
                out.push(Report::Note(format!("moved to the {which} host, {host}").into()));
                (0..config.devices.len()).for_each(|device| out.push(Report::Reconnected(device)));
            }
            out.push(Report::Fault(
                BACKUP,
                (self.host == 1).then(|| {
                    format!("{main} failed, so the backup host {backup} is in use").into()
                }),
            ));
        }
    }

    /// Moves to the other host, if there is one, and says whether it is yet to be tried.
    pub fn switch(&mut self, config: &Config) -> bool {
        self.close();
        self.host = (self.host + 1) % config.endpoints.len();
        config.endpoints.len() > 1 && !std::mem::replace(&mut self.switched, true)
    }

    /// Notes a silent device while no other answers. Once all have had their turn, a network connection
    /// is given up, since it may be half open. Says whether an untried host comes next.
    pub fn fruitless(&mut self, config: &Config) -> bool {
        self.silent += 1;
        self.silent >= config.devices.len()
            && matches!(config.endpoints[0], Endpoint::Tcp(_))
            && self.switch(config)
    }

    /// While the backup serves, tries a real read on the main host now and then. Says whether it tried.
    pub fn try_return(
        &mut self,
        config: &Config,
        context: &Context,
        block: &Block,
        out: &mut Outbox,
    ) -> bool {
        if self.host == 0 || context.clock.mono() < self.return_at {
            return false;
        }
        out.flush();
        let device = &config.devices[block.device];
        if let Ok(mut line) = open(config, context, 0) {
            context.clock.sleep(device.connect_delay);
            let answers = match line.exchange(device.unit, &block.request(), device.timeout, out) {
                Ok(_) => true,
                Err(Failure::Refused(exception)) => {
                    block.missing && exception == Exception::ADDRESS
                }
                Err(_) => false,
            };
            if answers {
                context.clock.sleep(device.request_delay);
                (self.line, self.host) = (Some(line), 0);
            }
        }
        self.return_at = context.clock.mono() + RETURN_PERIOD;
        true
    }
}
