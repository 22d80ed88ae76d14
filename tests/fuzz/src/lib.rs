//! What each fuzz target does with its input. `run` fuzzes them, and the tests replay its seeds and findings, in `inputs`.

#![allow(clippy::unwrap_used, reason = "a panic is the finding")]

mod files;
mod wires;

// These three are private to their crates.
#[path = "../../../runtime/store/src/db/codec.rs"]
mod codec;
#[allow(dead_code, reason = "only its reading is fuzzed")]
#[path = "../../../runtime/hmi/src/screens/outline.rs"]
mod outline;
#[allow(dead_code, reason = "only its reading is fuzzed")]
#[path = "../../../runtime/cli/commands/test/parse.rs"]
mod steps;

pub use files::{descriptor, essa, samples, scenario, screen, script, sheet};
pub use wires::{firmata, modbus, pci, ring};

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_kept_input_panics_its_target() {
        let inputs = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/inputs")).unwrap();
        let inputs: Vec<_> = inputs.map(|file| file.unwrap().path()).collect();
        assert!(!inputs.is_empty());
        for path in inputs {
            let target =
                match path.file_name().unwrap().to_str().unwrap().split('-').next().unwrap() {
                    "descriptor" => descriptor,
                    "essa" => essa,
                    "firmata" => firmata,
                    "modbus" => modbus,
                    "pci" => pci,
                    "ring" => ring,
                    "samples" => samples,
                    "scenario" => scenario,
                    "screen" => screen,
                    "script" => script,
                    "sheet" => sheet,
                    other => panic!("there is no target named {other}"),
                };
            println!("{}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }
}
