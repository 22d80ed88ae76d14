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
            "Name;Address;Scale\na;7;10\nb;8;10",
            &["columns=\"name=name, address=register\"", "leaves out: scale", "base="],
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
        (
            "columns='Name, Address=modicon'",
            "Name;Address\na;40003-40004",
            &["do not fit this row's type"],
        ),
        (
            "columns='Name, Address=holding' type='u32'",
            "Name;Address\na;2-1",
            &["do not fit this row's type"],
        ),
        (
            "columns='Name, At=holding, Step=factor'",
            "Name;At;Step\na;1;10⁻¹",
            &["factor cannot be"],
        ),
        ("columns='Name, At=holding, Step=factor'", "Name;At;Step\na;1;1k", &["factor cannot be"]),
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
        ("Total;8;", false, true),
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

#[test]
fn gains_repeated_names_ranges_and_units_in_cells_need_no_edit() {
    let inverter = "Signal Name,Read/Write,Type,Unit,Gain,Address,Quantity\nModel,RO,STR,N/A,1,30000,15\nActive power,RO,I32,kW,1000,32080,2\nDerating,RW,U16,%,10,40125,1\n";
    let message = check("", inverter.as_bytes()).refused();
    assert_has(proposed(&message), &["Gain=divisor", "Address=register", "Quantity=length"]);
    let plant =
        check(&format!("{} function='3' base='0'", proposed(&message)), inverter.as_bytes()).ok();
    assert_has(&plant, &["holding 30000-30014", "holding 32080-32081", "0.001", "holding 40125"]);
    assert_has(
        &check("columns='Signal Name=name, Gain=factor, Address=holding'", inverter.as_bytes()).err,
        &["map the column to divisor"],
    );

    let meter = "Group,Description,Register,Resolution,Units,Access\nNow,Current,0001-0002,0.01 A,---,R\nPeak,Current,0003-0004,x0.1,A,RWC\n";
    let rest =
        "Register=holding, Resolution=factor, Units=unit, Access=writable' base='1' type='u32";
    assert_has(
        &check(&format!("columns='Description=name, {rest}'"), meter.as_bytes()).refused(),
        &["map a second column to name"],
    );
    let expected = Site::new(
        "<links><modbus name='plc' host='127.0.0.1:1'/></links><tags><tag name='Now.Current' link='plc' holding='0' type='u32' divisor='100' unit='A'/>
         <tag name='Peak.Current' link='plc' holding='2' type='u32' factor='0.1' unit='A' writable='true'/></tags>",
    );
    assert_eq!(
        check(&format!("columns='Group=name, Description=name, {rest}'"), meter.as_bytes()).ok(),
        expected.vigia(&["check"]).ok()
    );
    assert_has(
        &check("columns='Name, At=holding, Step=factor, Unit'", b"Name,At,Step,Unit\na,1,10 mA,A")
            .refused(),
        &["factor cannot be \"10 mA\""],
    );
}

#[test]
fn bits_scale_factors_and_numbers_like_modicon_are_not_lost() {
    let list = b"Name,Address,Bit,Type,Resolution\nRun,40002,1,BOOL,\nMode,40002,4-7,UINT,\nVolts,40003,,UINT,0.1V\n";
    let plant = check(proposed(&check("", list).refused()), list).ok();
    assert_has(&plant, &["holding 1 bit 1", "bits 4-7", "unit \"V\""]);
    assert_has(
        &check("columns='Name=name, Register=register'", b"Register,Name\n40001,a\n").refused(),
        &["map the column to modicon"],
    );
    assert_has(
        &check("columns='Name=name, At=modicon'", b"At,Name\n40014.3,a\n").refused(),
        &["map that to bit"],
    );
    assert_has(
        &check("prefix='a.'", b"Name,Holding,Scale-from,Type\nw,1,sf,i16\nsf,2,,i16\n").ok(),
        &["scaled from holding 2"],
    );
}
