//! A copy of a released plant's files, for today's binary to take over.

use crate::released::{copy_folder, json_lines, read, releases};
use crate::support::*;
use serde_json::Value;
use std::path::PathBuf;

pub struct Upgrade {
    pub site: Site,
    /// The release's `stored` folder, and the one in it that has this store.
    pub stored: PathBuf,
    pub store: PathBuf,
    /// None of the plant's peers runs until a test starts it.
    pub postgres: Postgres,
    pub web: u16,
    pub pci: u16,
    pub mail: u16,
    pub hook: u16,
}

impl Upgrade {
    /// One for each release, from the store that was `stopped` or the one that was `killed`.
    pub fn each(ending: &str) -> Vec<Self> {
        releases().into_iter().map(|release| Self::new(release.join("stored"), ending)).collect()
    }

    /// One for each store of each release.
    pub fn all() -> impl Iterator<Item = Self> {
        Self::each("stopped").into_iter().chain(Self::each("killed"))
    }

    fn new(stored: PathBuf, ending: &str) -> Self {
        let postgres = Postgres::new();
        let [well, web, pci, mail, hook] = [(); 5].map(|()| free_port());
        let mut descriptor = read(&stored.join("plant.xml"));
        for (word, port) in [
            ("WELL_PORT", well),
            ("WEB_PORT", web),
            ("PCI_PORT", pci),
            ("MAIL_PORT", mail),
            ("HOOK_PORT", hook),
            ("POSTGRES_PORT", postgres.1),
        ] {
            descriptor = descriptor.replace(word, &port.to_string());
        }
        let site = Site::empty();
        site.write("config/plant.xml", &descriptor);
        site.write("config/accounts.json", &read(&stored.join("accounts.json")));
        site.write("config/password", "secret");
        site.write("config/vigia.crt", &postgres.0.read("vigia.crt"));
        let store = stored.join(ending);
        copy_folder(&store.join("logs"), &site.path("logs"));
        Self { site, stored, store, postgres, web, pci, mail, hook }
    }

    pub fn run(&self) -> Running {
        println!("running on {}", self.store.display());
        self.site.run(&[])
    }

    /// The lines about tags, or about alarms, that the release printed.
    pub fn printed(&self, event: &str) -> Vec<Value> {
        let mut lines = json_lines(&read(&self.store.join("printed.jsonl")));
        lines.retain(|line| line["event"] == event);
        assert!(!lines.is_empty());
        lines
    }

    /// The samples that the release read from its history.
    pub fn history(&self) -> Vec<Row> {
        rows(&read(&self.store.join("history.csv")))
    }
}

/// A row of `vigia history`.
#[derive(Debug, PartialEq, serde::Deserialize)]
pub struct Row {
    pub time: String,
    pub tag: String,
    pub value: String,
    pub quality: String,
}

pub fn rows(text: &str) -> Vec<Row> {
    let rows: Result<Vec<Row>, _> =
        csv::Reader::from_reader(text.as_bytes()).deserialize().collect();
    let rows = rows.unwrap();
    assert!(!rows.is_empty());
    rows
}
