//! Values that belong together, and the requests that read them.

use super::*;
use vigia_link::Report;

const NEIGHBOURS: &str = "<tag name='a' link='plc' holding='40083'/><tag name='b' link='plc' holding='40084'/><tag name='sf' link='plc' holding='40210' type='i16'/>";

#[test]
fn tags_that_are_computed_together_share_a_request() {
    let tags = format!(
        "{NEIGHBOURS}<tag name='raw' link='plc' holding='40206'/><tag name='power' expr='raw * 10.0 ** sf'/>"
    );
    assert_eq!(
        extents(&Plc::default().rig(RTU, &tags).run(90).take_sent()),
        [(40083, 2), (40206, 5)]
    );
    let requests: Vec<_> = Plc::default()
        .rig(TCP, &tags)
        .run(90)
        .take_sent()
        .iter()
        .map(|request| request[6..].to_vec())
        .collect();
    assert_eq!(extents(&requests), [(40083, 2), (40206, 5)]);
}

#[test]
fn a_scale_factor_comes_with_its_value_and_scales_a_write() {
    let plc = Plc::holding(40206, &[3300]);
    let mut rig = plc.rig(
        TCP,
        &(NEIGHBOURS.to_owned()
            + tag("power", "holding='40206' scale-from='sf' scan='50ms'").as_str()),
    );
    rig.run(230);
    plc.set(40206, &[32000, 0, 0, 0, -2_i16 as u16]);
    assert_eq!(rig.run(500).values_of("power"), ["3300", "320"]);
    assert_eq!(rig.write("power", 12.5), Ok(()));
    assert!(rig.write("power", 700).is_err());
    assert_eq!(plc.state().writes, [(40206, vec![1250])]);
    plc.set(40210, &[0x8000]);
    assert!(rig.run(200).get("power").starts_with("bad: its scale factor is -32768"));
}

#[test]
fn a_value_is_bad_rather_than_parted_from_its_scale_factor() {
    let plc = Plc::holding(0, &[50, 0, 1]);
    plc.state().missing = vec![1];
    let mut rig = plc.rig(
        RTU,
        &(tag("x", "holding='0' scale-from='sf'") + tag("sf", "holding='2' type='i16'").as_str()),
    );
    assert!(rig.run(1000).get("x").contains("exception 02"));
    assert_eq!((rig.values_of("x").len(), rig.get("sf")), (0, "1"));
}

#[test]
fn a_group_in_two_requests_is_complete_only_after_the_second() {
    let tags = tag("a", "holding='0'")
        + tag("b", "holding='500'").as_str()
        + "<tag name='sum' expr='a + b'/>";
    let mut rig = Plc::default().rig(RTU, &tags);
    let step = |report: &Report| match report {
        Report::Partial(_) => Some('P'),
        Report::Read(_) => Some('R'),
        Report::Complete(_) => Some('C'),
        _ => None,
    };
    assert_eq!(rig.run(190).reports.iter().filter_map(step).collect::<String>(), "PRPRCPRPRC");
}

#[test]
fn a_scan_begins_again_on_the_backup_host() {
    let tags = tag("a", "holding='0'")
        + tag("b", "holding='500'").as_str()
        + "<tag name='sum' expr='a + b'/>";
    let plc = Plc::holding(0, &[10]);
    let mut rig = plc.rig("<modbus name='plc' host='plc' backup-host='spare'/>", &tags);
    rig.run(115).wire().refusing = vec!["plc:502"];
    rig.wire().break_lines();
    plc.set(0, &[20]);
    let before = rig.reports.len();
    while !rig.run(1).reports[before..].iter().any(|report| matches!(report, Report::Complete(_))) {
    }
    assert_eq!(rig.get("a"), "20");
}
