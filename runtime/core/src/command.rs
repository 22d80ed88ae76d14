//! Who asks for a change, and the answer that they get.

use std::{fmt, sync::Arc};

/// What an account may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Only look.
    Viewer,
    /// Write tags, run scripts, and acknowledge and shelve alarms.
    Operator,
    /// Also switch tags, alarms and ports off and on.
    Engineer,
}

/// The roles by their names.
pub const ROLES: [(&str, Role); 3] =
    [("viewer", Role::Viewer), ("operator", Role::Operator), ("engineer", Role::Engineer)];

impl Role {
    /// Its name.
    pub fn name(self) -> &'static str {
        ROLES[self as usize].0
    }
}

/// A role, within some areas of the plant.
#[derive(Clone, Debug, PartialEq)]
pub struct Rights {
    /// The role.
    pub role: Role,
    /// The areas in which it may command. With none, it may in all.
    pub areas: Vec<String>,
}

impl From<Role> for Rights {
    fn from(role: Role) -> Self {
        Self { role, areas: Vec::new() }
    }
}

/// Where a command comes from.
#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    /// A person or a program outside the plant's own logic.
    Client {
        /// Who it is.
        user: Arc<str>,
        /// By which way: `screen`, `stdio`, `library`, `modbus 10.0.0.5:502`.
        via: Arc<str>,
        /// What it may do.
        rights: Rights,
        /// Whether it is a program, whose commands may come many times a second, and not a person.
        is_program: bool,
    },
    /// An event script, by its name.
    Script(Arc<str>),
    /// A tag-to-tag adapter, by the tag that it follows.
    Adapter(Arc<str>),
}

impl Origin {
    /// A client that whoever runs the plant has let in, and that may do anything.
    pub fn client(user: &str, via: &str) -> Self {
        Self::account(user, via, Role::Engineer.into())
    }

    /// A client with an account's rights.
    pub fn account(user: &str, via: &str, rights: Rights) -> Self {
        Self::Client { user: user.into(), via: via.into(), rights, is_program: false }
    }

    /// A program that whoever runs the plant has let in, with a role.
    pub fn program(user: &str, via: &str, role: Role) -> Self {
        Self::Client { user: user.into(), via: via.into(), rights: role.into(), is_program: true }
    }

    /// A client that has not logged in.
    pub fn guest(via: &str) -> Self {
        Self::account("guest", via, Role::Viewer.into())
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Client { user, via, .. } => write!(f, "{user} ({via})"),
            Self::Script(name) => write!(f, "script {name}"),
            Self::Adapter(tag) => write!(f, "adapter from {tag}"),
        }
    }
}

/// Why a write is not known to be done. It is never sent again.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// It was not sent, or the device refused it.
    #[error("{0}")]
    Failed(String),
    /// Whoever asked may not do this.
    #[error("not permitted: {0}")]
    Denied(String),
    /// It was sent, but not confirmed: the device may have acted on it.
    #[error("outcome unknown: {0}")]
    Unknown(String),
}

/// A command that was carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Done {
    /// Whether what it changed would survive a power cut. It is false if the disk failed, or took over 500 ms.
    pub is_stored: bool,
}

impl Done {
    #[doc(hidden)]
    pub fn new(is_stored: bool) -> Self {
        Self { is_stored }
    }
}

/// A command's one answer.
pub type Answer = Result<Done, WriteError>;
