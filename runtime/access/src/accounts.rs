//! Accounts, in a file of their own. It holds only hashes.

mod login_throttle;
mod sessions;

pub use sessions::{LoginError, Session, Sessions};

use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Argon2, PasswordHash};
use serde::{Deserialize, Serialize};
use std::path::Path;
use vigia_core::command::{ROLES, Rights, Role};

const VERSION: u32 = 1;
/// The shortest and the longest password, in bytes.
const PASSWORD: std::ops::RangeInclusive<usize> = 8..=256;

/// One person or program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Account {
    /// Its name.
    pub name: String,
    /// Its role's name. One that this release does not know counts as a viewer.
    pub role: String,
    /// The areas in which it may command. With none, it may in all.
    #[serde(default)]
    pub areas: Vec<String>,
    /// The Argon2id hash of its password, if it has one.
    #[serde(default)]
    password: Option<String>,
    /// The SHA-256 of its token. A token is random, so it needs no slow hash.
    #[serde(default)]
    token: Option<String>,
    /// Random, and new at each change, so that an account that was changed back is not the same again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    revision: Option<String>,
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn digest(token: &str) -> String {
    hex(ring::digest::digest(&ring::digest::SHA256, token.as_bytes()).as_ref())
}

/// 256 random bits, as text.
pub fn random_token() -> Result<String, String> {
    let bytes: [u8; 32] = ring::rand::generate(&ring::rand::SystemRandom::new())
        .map_err(|_| "the system gives no random numbers")?
        .expose();
    Ok(hex(&bytes))
}

impl Account {
    /// An account that nobody can log in to yet.
    pub fn new(name: &str, role: Role, areas: Vec<String>) -> Result<Self, String> {
        if !(1..=64).contains(&name.len())
            || !name.chars().all(|c| c.is_alphanumeric() || "._-@".contains(c))
        {
            return Err("a user's name has up to 64 letters, digits and . _ - @".into());
        }
        Ok(Self {
            name: name.into(),
            role: role.name().into(),
            areas,
            password: None,
            token: None,
            revision: None,
        })
    }

    /// What it may do.
    pub fn rights(&self) -> Rights {
        Rights {
            role: ROLES
                .iter()
                .find(|known| known.0 == self.role)
                .map_or(Role::Viewer, |known| known.1),
            areas: self.areas.clone(),
        }
    }

    /// Gives it a password.
    pub fn set_password(&mut self, password: &str) -> Result<(), String> {
        if !PASSWORD.contains(&password.len()) {
            return Err(format!(
                "a password has from {} to {} bytes",
                PASSWORD.start(),
                PASSWORD.end()
            ));
        }
        self.password = Some(
            Argon2::default()
                .hash_password(password.as_bytes())
                .map_err(|error| error.to_string())?
                .to_string(),
        );
        Ok(())
    }

    /// Gives it a new token in place of its last, and returns it.
    pub fn issue_token(&mut self) -> Result<String, String> {
        random_token().inspect(|token| self.token = Some(digest(token)))
    }
}

/// The file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Accounts {
    version: u32,
    /// The accounts.
    pub users: Vec<Account>,
}

impl Default for Accounts {
    fn default() -> Self {
        Self { version: VERSION, users: Vec::new() }
    }
}

fn unreadable(path: &Path, why: &str) -> String {
    format!("cannot read the accounts in {}: {why}", path.display())
}

/// The file's bytes, if it exists.
fn read(path: &Path) -> Result<Option<Vec<u8>>, String> {
    match std::fs::read(path) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(unreadable(path, &error.to_string())),
    }
}

impl Accounts {
    /// Reads the file. One that does not exist has no accounts, and so lets nobody in.
    pub fn load(path: &Path) -> Result<Self, String> {
        match read(path)? {
            Some(bytes) => Self::parse(&bytes, path),
            None => Ok(Self::default()),
        }
    }

    fn parse(bytes: &[u8], path: &Path) -> Result<Self, String> {
        let accounts: Self = serde_json::from_slice(bytes).map_err(|error| {
            unreadable(path, &format!("it is damaged at line {}", error.line()))
        })?;
        if accounts.version != VERSION {
            return Err(unreadable(path, "it is from a newer Vigia"));
        }
        Ok(accounts)
    }

    /// Replaces the file. Each account that differs from the stored one gets a new revision.
    pub fn save(&self, path: &Path) -> Result<(), String> {
        let stored = Self::load(path).unwrap_or_default();
        let mut revised = self.clone();
        for account in &mut revised.users {
            if !stored.users.contains(account) {
                account.revision = Some(random_token()?[..16].into());
            }
        }
        let text = serde_json::to_string_pretty(&revised).map_err(|error| error.to_string())?;
        vigia_store::replace_privately(path, format!("{text}\n").as_bytes())
            .map_err(|error| format!("cannot write {}: {error}", path.display()))
    }

    /// The account with this name and password. It takes as long when there is no such name.
    pub fn log_in(&self, name: &str, password: &str) -> Option<&Account> {
        let found = self.users.iter().find(|account| account.name == name);
        let hash = found.and_then(|account| PasswordHash::new(account.password.as_ref()?).ok());
        let password = &password.as_bytes()[..password.len().min(PASSWORD.end() + 1)];
        let is_right = hash.map_or_else(
            || Argon2::default().hash_password(password).is_ok_and(|_| false),
            |hash| Argon2::default().verify_password(password, &hash).is_ok(),
        );
        found.filter(|_| is_right)
    }

    /// The account with this token.
    pub fn by_token(&self, token: &str) -> Option<&Account> {
        let digest = Some(digest(token));
        self.users.iter().find(|account| account.token == digest)
    }
}
