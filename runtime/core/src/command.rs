//! Who asks for a change, and the answer that they get.

use std::{fmt, sync::Arc};

/// Where a command comes from.
#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    /// A person or a program outside the plant's own logic.
    Client {
        /// Who it is.
        user: Arc<str>,
        /// By which way: `screen`, `stdio`, `library`, `modbus 10.0.0.5:502`.
        via: Arc<str>,
    },
    /// An event script, by its name.
    Script(Arc<str>),
    /// A tag-to-tag adapter, by the tag that it follows.
    Adapter(Arc<str>),
}

impl Origin {
    /// A client.
    pub fn client(user: &str, via: &str) -> Self {
        Self::Client { user: user.into(), via: via.into() }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Client { user, via } => write!(f, "{user} ({via})"),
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
    /// It was sent, but not confirmed: the device may have acted on it.
    #[error("outcome unknown: {0}")]
    Unknown(String),
}
