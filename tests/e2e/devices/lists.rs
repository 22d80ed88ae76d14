//! Other programs' lists, as they are exported.

use super::*;

const EXPORT: &str = "Address,Data Type,Modbus Address,Function Code,Nickname\r\n\
    C1,BIT,16385,\"FC=01,05,15\",\"auto_mode\"\r\nC2,BIT,16386,\"FC=01,05,15\",\"\"\r\nX001,BIT,100001,\"FC=02\",\"door\"\r\n\
    DF1,FLOAT,428673,\"FC=03,06,16\",\"level\"\r\n";

fn site_with(file: &str, include: &str) -> Site {
    Site::new(&format!(
        "<links><modbus name='plc' host='127.0.0.1:1'/></links><tags><include file='{file}' link='plc' {include}/></tags>"
    ))
}

fn check(include: &str, list: &[u8]) -> Ran {
    let site = site_with("list.csv", include);
    std::fs::write(site.path("config/list.csv"), list).unwrap();
    site.vigia(&["check"])
}

/// The attributes that a message says to add.
fn proposed(message: &str) -> &str {
    assert_eq!(message.matches("error: ").count(), 1, "{message}");
    let (_, rest) = message.split_once("<include>: ").unwrap();
    &rest[..=rest.find("\". ").or(rest.rfind('"')).unwrap()]
}

#[test]
fn a_plcs_export_loads_by_the_mapping_that_is_proposed() {
    let message = check("", EXPORT.as_bytes()).refused();
    let mapping = proposed(&message);
    assert_eq!(
        mapping,
        "columns=\"Data Type=type, Modbus Address=modicon, Function Code=function, Nickname=name\" types=\"BIT=bool, FLOAT=f32\""
    );
    let checked = check(&format!("{mapping} prefix='line.'"), EXPORT.as_bytes());
    assert!(!checked.err.contains("warning"), "{}", checked.err);
    assert_has(
        &checked.ok(),
        &["line.auto_mode", "coil 16384", "discrete 0", "holding 28672-28673"],
    );

    let plain = check("columns='Nickname=name, Modbus Address=modicon'", EXPORT.as_bytes());
    assert_has(
        &plain.err,
        &["list.csv:2:", "mixes addresses of five and six digits", "may mean coil 16384"],
    );
    assert_has(&plain.ok(), &["discrete 6384"]);
}

#[test]
fn a_mapping_that_is_wrong_or_incomplete_says_how_to_mend_it() {
    for (include, list, parts) in [
        (
            "columns='Nikname=name'",
            EXPORT,
            &["no column called \"Nikname\"", "did you mean \"Nickname\"?"][..],
        ),
        ("columns='Modbus Address=modicon'", EXPORT, &["which column has the names"]),
        (
            "columns='Nickname=name, Data Type=type' types='BIT=bool'",
            EXPORT,
            &["csv:5:5", "types=\"FLOAT=f32\""],
        ),
        ("columns='Nickname=name' types='BIT=bol'", EXPORT, &["BIT=TYPE"]),
        (
            "",
            "Name;Address;Gain\na;7;10\nb;8;10",
            &["columns=\"name=name, address=register\"", "leaves out: gain", "base="],
        ),
        (
            "columns='Name, Address=register' function='3'",
            "Name;Address\na;7\nb;8",
            &["counted from 0 or from 1"],
        ),
        (
            "columns='Name, Address=holding'",
            "Name;Address\na;#N/A",
            &["csv:2:3", "formula has failed"],
        ),
        ("encoding='klingon'", "name;holding\na;1", &["windows-1251"]),
    ] {
        let message = check(include, list.as_bytes()).refused();
        assert_has(&message, parts);
        assert_eq!(message.matches("error: ").count(), 1, "{message}");
    }
}

#[test]
fn a_last_row_of_totals_makes_no_tag_and_a_tag_called_total_does() {
    for (last, is_tag, is_warned) in [
        ("Total;;", false, false),
        ("TOTAL: 2 tags", false, false),
        ("Total;2;", false, false),
        (";;Total", false, false),
        ("Total;9;5", false, true),
        ("Total;9;7", true, true),
        ("total;9;5", true, false),
    ] {
        let checked = check("", format!("name;holding;max\na;4;2\nb;5;3\n{last}\n").as_bytes());
        assert_eq!(checked.err.contains("warning"), is_warned, "{last}: {}", checked.err);
        assert_eq!(checked.ok().contains("holding 9"), is_tag, "{last}");
    }
}

#[test]
fn an_encoding_can_be_named_and_a_guess_that_reads_badly_is_warned_of() {
    let russian = b"name;holding\n\xF3\xF0\xEE\xE2\xE5\xED\xFC;1\n";
    assert_has(&check("", russian).err, &["list.csv:2:1", "encoding=\"windows-1251\""]);
    assert_has(&check("encoding='windows-1251'", russian).ok(), &["уровень"]);
    assert_eq!(check("", b"name;holding;unit\nvaz\xE3o esta\xE7\xE3o;1;m\xB3/h\n").err, "");
}

#[test]
fn a_workbook_loads_with_its_titles_merged_cells_and_other_sheets() {
    let site = site_with("meter.xlsx", "sheet='registers'");
    python("workbook.py", &[site.path("config/meter.xlsx").to_str().unwrap()]);
    let message = site.vigia(&["check"]).refused();
    assert_has(&message, &["meter.xlsx:3:1"]);
    site.edit(
        "config/plant.xml",
        "sheet='registers'",
        &format!("{} skip='reserved'", proposed(&message)),
    );
    let expected = Site::new(
        "<links><modbus name='plc' host='127.0.0.1:1'/></links><tags><tag name='Volts L1' link='plc' input='0' factor='0.1' unit='V'/>
         <tag name='Volts L2' link='plc' input='1' factor='0.1' unit='V'/><tag name='Energy' link='plc' input='4' type='u32' factor='1.125' unit='kWh'/></tags>",
    );
    assert_eq!(site.vigia(&["check"]).ok(), expected.vigia(&["check"]).ok());

    site.describe("<tags><include file='meter.xlsx'/></tags>");
    assert_has(
        &site.vigia(&["check"]).refused(),
        &[
            "xlsx:2:3",
            "without its result",
            "xlsx:3:5",
            "is a date",
            "xlsx:4:1",
            "formula has failed",
        ],
    );
    site.write("config/meter.xlsx", "name,value\na,1");
    assert_has(&site.vigia(&["check"]).refused(), &["it is no .xlsx workbook"]);
}
