//! `vigia plan`.

use crate::support::*;
use serde_json::Value;

#[test]
fn the_hydro_unit_gives_the_papers_figures() {
    let site = Site::copy_of("examples/hydro-unit");
    assert_has(
        &site.vigia(&["plan"]).ok(),
        &[
            "77.6 µs a transaction, 16.49% efficiency, 412.37 kb/s",
            "30 elementary cycles of 10ms",
            "no WorldFIP driver",
            "It is schedulable",
        ],
    );
    let plan: Value = serde_json::from_str(&site.vigia(&["plan", "--json"]).ok()).unwrap();
    // Table 7, with station A002's row corrected.
    let urgent = [12.470, 12.431, 12.418, 12.406, 12.399, 12.399, 12.399, 12.412];
    let normal = [13.201, 13.201, 13.176, 13.169, 13.169, 13.169, 13.182];
    for (class, table) in [("urgent", &urgent[..]), ("normal", &normal)] {
        let rows: Vec<&Value> = plan["links"][0]["responses"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|row| row["class"] == class)
            .collect();
        assert_eq!(rows.len(), table.len());
        for (row, paper) in rows.into_iter().zip(table) {
            let [formula, simulated, bound] =
                ["formula", "simulated", "bound"].map(|field| row[field].as_f64().unwrap());
            assert!((formula - paper).abs() <= 0.002 && simulated <= bound, "{row}");
        }
    }
    site.edit("config/plant.xml", "rate=\"2.5Mb/s\" turnaround=\"10us\"", "rate=\"31.25kb/s\"");
    assert_has(
        &site.vigia(&["plan"]).refused(),
        &["A001's urgent variables", "it fits with a rate of"],
    );
}

#[test]
fn a_set_that_does_not_fit_is_named_with_remedies_that_do() {
    let site = Site::new(
        "<links><modbus name='bus' port='/dev/null' baudrate='9600'/></links>
        <template name='t' parameters='n'><tag name='slow{n}' link='bus' holding='{n*200}' scan='200ms'/></template>
        <tags><tag name='quick' link='bus' coil='0'/><use template='t' for='n in 1-8'/></tags>",
    );
    let (original, refused) = (site.read("config/plant.xml"), site.vigia(&["plan"]).refused());
    assert_has(
        &refused,
        &["slow1, slow2", "a scan of 500ms for the tags that miss", "baudrate 19200"],
    );
    assert!(!refused.contains("quick"));
    assert_has(&site.vigia(&["check"]).err, &["warning: link bus does not fit"]);
    for (old, new) in [("200ms", "500ms"), ("9600", "19200")] {
        site.write("config/plant.xml", &original.replace(old, new));
        assert_has(
            &site.vigia(&["plan"]).ok(),
            &["It is schedulable", "A write is answered within"],
        );
    }
    site.write("config/plant.xml", &original.replace("200ms", "997ms").replace("100ms", "1009ms"));
    assert_has(&site.vigia(&["plan"]).ok(), &["1005973 elementary cycles of 1ms"]);
}
