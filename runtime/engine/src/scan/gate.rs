//! The one gate for all that can move something or tell the outside.
//!
//! A command reaches a link only through [`Gate::pass`], and a link or a server is started only if the gate
//! admits it. So no driver and no server needs to know the mode.

use crate::reasons;
use vigia_core::Reason;
use vigia_core::plant::{LinkInfo, Service};
use vigia_link::LinkCommand;

/// How a plant treats its devices.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// It reads and writes them.
    #[default]
    Live,
    /// It reads those that can be read without disturbing them, and writes to none.
    Watch,
    /// It opens no port; generators stand in for them.
    Simulate,
}

#[derive(Default)]
pub(super) struct Gate {
    mode: Mode,
    passed: Vec<(usize, LinkCommand)>,
}

impl Gate {
    pub fn new(mode: Mode) -> Self {
        Self { mode, passed: Vec::new() }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    pub fn is_simulating(&self) -> bool {
        self.mode == Mode::Simulate
    }

    /// Why a link may not be opened, if it may not.
    pub fn bars(&self, link: &LinkInfo) -> Option<Reason> {
        match self.mode {
            Mode::Live => None,
            Mode::Watch if link.opens_quietly => None,
            Mode::Watch => Some(reasons::opening_would_disturb()),
            Mode::Simulate => Some(reasons::simulation_opens_no_link()),
        }
    }

    pub fn admits(&self, service: &Service) -> bool {
        match self.mode {
            Mode::Live => true,
            Mode::Watch => false,
            Mode::Simulate => service.serves_simulation,
        }
    }

    /// Says why nothing that acts may go to a link, if that is so.
    pub fn admits_writes(&self, link: &LinkInfo) -> Result<(), Reason> {
        if self.mode == Mode::Watch {
            return Err(reasons::only_watches());
        }
        self.bars(link).map_or(Ok(()), Err)
    }

    /// Lets a command go to its link, which has this index, or says why not.
    pub fn pass(
        &mut self,
        index: usize,
        link: &LinkInfo,
        command: LinkCommand,
    ) -> Result<(), Reason> {
        if !command.only_reads() {
            self.admits_writes(link)?;
        } else if let Some(why) = self.bars(link) {
            return Err(why);
        }
        self.passed.push((index, command));
        Ok(())
    }

    pub fn take(&mut self) -> Vec<(usize, LinkCommand)> {
        std::mem::take(&mut self.passed)
    }
}

impl super::Scanner {
    /// Whether the driver may open a link.
    pub fn may_open(&self, link: usize) -> bool {
        self.gate.bars(&self.plant.links[link]).is_none()
    }

    /// Whether the driver may run a server.
    pub fn may_run(&self, service: &Service) -> bool {
        self.gate.admits(service)
    }
}
