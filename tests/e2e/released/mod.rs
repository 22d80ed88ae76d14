//! Today's code against what each release shipped, stored and answered. See `tests/released/README.md`.

mod comparison;
mod exchanges;
mod plants;
mod programs;
mod stored;

use crate::support::root;
use serde_json::Value;
use std::fs;
use std::path::{Path, PathBuf};

/// The folder of each release.
fn releases() -> Vec<PathBuf> {
    let mut folders = entries(&root().join("tests/released"));
    folders.retain(|folder| folder.join("plants").is_dir());
    assert!(!folders.is_empty(), "no release is kept");
    folders
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        paths.push(entry.unwrap().path());
    }
    paths.sort();
    paths
}

/// Tests work on copies, since even reading a database may change it.
fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for path in entries(from) {
        let copy = to.join(path.file_name().unwrap());
        if path.is_dir() {
            copy_folder(&path, &copy);
        } else {
            fs::write(copy, fs::read(path).unwrap()).unwrap();
        }
    }
}

fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
