//! The demo, the examples and the templates, with their screens, scripts and scenarios.

use super::{copy_folder, entries, releases};
use crate::support::*;

#[test]
fn every_released_plant_passes_its_check_and_its_scenarios() {
    for release in releases() {
        let plants = entries(&release.join("plants"));
        assert!(!plants.is_empty());
        for plant in plants {
            println!("{}", plant.display());
            let site = Site::empty();
            copy_folder(&plant, &site.path(""));
            assert!(site.vigia(&["check"]).ok().starts_with("plant \""));

            let mut scenarios = entries(&plant.join("config"));
            scenarios.retain(|file| file.extension() == Some("scenario".as_ref()));
            if scenarios.is_empty() {
                // Such a plant is there to be planned.
                site.vigia(&["plan"]).ok();
            } else {
                let report = site.vigia(&["test"]).ok();
                let summary = report.lines().last().unwrap();
                assert!(
                    summary.ends_with(" passed, 0 failed") && !summary.starts_with('0'),
                    "{report}"
                );
            }
        }
    }
}
