//! Passwords and tokens, which a descriptor points to and never holds.

use crate::Node;
use std::{fmt, path::PathBuf};

/// Where a secret is kept. It prints as that place.
#[derive(Clone, Debug, PartialEq)]
pub enum Secret {
    /// The first line of a file.
    File(PathBuf),
    /// An environment variable.
    Variable(String),
}

impl Secret {
    /// Reads `password-file` or `password-env`.
    pub fn password(node: &Node) -> Option<Self> {
        Self::read(node, ["password", "password-file", "password-env"])
    }

    /// Reads a secret by its three attributes: the one that is refused, its file and its variable.
    pub fn read(node: &Node, [plain, file, variable]: [&'static str; 3]) -> Option<Self> {
        if node.has(plain) {
            node.error(
                plain,
                format!("a {plain} does not belong in the descriptor"),
                format!("use {file} or {variable}"),
            );
        }
        node.text(variable)
            .map(|name| Self::Variable(name.into()))
            .or(node.path(file).map(Self::File))
    }

    /// The secret itself. It is read each time, so it can be changed while the plant runs.
    pub fn reveal(&self) -> Result<String, String> {
        match self {
            Self::File(path) => crate::files::read(path, None)
                .map(|file| file.file.text.lines().next().unwrap_or_default().into())
                .map_err(|mistake| mistake.cause),
            Self::Variable(name) => std::env::var(name)
                .map_err(|_| format!("the environment variable {name} is not set")),
        }
    }
}

impl fmt::Display for Secret {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::File(path) => write!(f, "the file {}", path.display()),
            Self::Variable(name) => write!(f, "${name}"),
        }
    }
}
