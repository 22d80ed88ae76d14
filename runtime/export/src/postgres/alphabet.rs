//! The characters that a database's encoding can hold. PostgreSQL is asked, so that every encoding works.

use super::failure::{Failure, patiently};
use std::collections::HashMap;
use tokio_postgres::Client;

pub struct Alphabet {
    holds_all: bool,
    /// Whether it holds each character that has been met.
    known: HashMap<char, bool>,
}

impl Alphabet {
    pub async fn of(client: &Client) -> Result<Self, Failure> {
        let row = patiently(client.query_one("SHOW server_encoding", &[])).await?;
        let holds_all = matches!(row.try_get(0)?, "UTF8" | "SQL_ASCII");
        Ok(Self { holds_all, known: HashMap::new() })
    }

    /// Replaces what the database cannot hold. Asking may cause an error, so no transaction may be open.
    pub async fn fit(&mut self, client: &Client, text: &mut String) -> Result<(), Failure> {
        if text.contains('\0') {
            *text = text.replace('\0', "\u{FFFD}");
        }
        if self.holds_all || text.is_ascii() {
            return Ok(());
        }
        let mut fitted = String::new();
        for character in text.chars() {
            let is_held = character.is_ascii() || self.holds(client, character).await?;
            fitted.push(if is_held { character } else { '?' });
        }
        *text = fitted;
        Ok(())
    }

    async fn holds(&mut self, client: &Client, character: char) -> Result<bool, Failure> {
        if let Some(is_held) = self.known.get(&character) {
            return Ok(*is_held);
        }
        let is_held =
            match patiently(client.execute("SELECT $1::text", &[&character.to_string()])).await {
                Ok(_) => true,
                Err(Failure::Refused(_)) => false,
                Err(other) => return Err(other),
            };
        self.known.insert(character, is_held);
        Ok(is_held)
    }
}
