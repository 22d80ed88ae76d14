//! Users' files: lists of tags, includes, and files far too large.

use crate::support::*;
use std::process::Command;

const LINK: &str = "<links><modbus name='plc' host='127.0.0.1:1'/></links>";

fn listing(include: &str, list: &[u8]) -> Ran {
    let site = Site::new(&format!(
        "{LINK}<tags><include file='..\\lists\\my tags.csv' {include}/></tags>"
    ));
    site.write("lists/my tags.csv", "");
    std::fs::write(site.path("lists/my tags.csv"), list).unwrap();
    site.vigia(&["check"])
}

#[test]
fn a_list_from_any_spreadsheet_gives_the_same_plant_as_xml() {
    let expected = Site::new(&format!(
        "{LINK}<tags><tag name='água' link='plc' holding='0' factor='0.1' unit='°C' max='1500' writable='true' description='Hot, \"wet\"'/>
        <tag name='b' link='plc' holding='1' history-deadband='2.5'/></tags>"
    ))
    .vigia(&["check"])
    .ok();
    let plain = "name,link,holding,factor,unit,max,writable,description,history-deadband\n\
        água,plc,0,0.1,°C,1500,true,\"Hot, \"\"wet\"\"\",\nb,plc,1,,,,,,2.5";
    let excel = "sep=;\r\nBoiler house, 2026;;;\r\n;;;\r\n\
        Holding; Unit ;Tag;Factor;MAX;\"Writable\";Description;History deadband;Comment;;\r\n\
        0;°C; água ;0,1;1500;TRUE;\"Hot, \"\"wet\"\"\";;\"two\r\nlines\";;\r\n\r\n;;;;\r\n# 7;;spare\r\n1.0;;b;;;;;2,5\r\n;;\r\n";
    let latin: Vec<u8> = excel.chars().map(|c| c as u8).collect();
    let tabs: Vec<u8> = format!("\u{FEFF}{}", excel.replace(';', "\t"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(listing("", plain.as_bytes()).ok(), expected);
    for list in [format!("\u{FEFF}{excel}").into_bytes(), latin, tabs] {
        assert_eq!(listing("link='plc' ignore='Comment'", &list).ok(), expected);
    }
}

#[test]
fn a_list_that_is_wrong_or_ambiguous_is_refused_at_its_cell() {
    for (list, parts) in [
        (
            "name;value;max\na;1;1,500",
            &["my tags.csv:2:5", "1,500 is ambiguous", "decimal=\",\""][..],
        ),
        ("name;value;max\na;1;1.500", &["1.500 is ambiguous"]),
        ("name;value;max\na;1;1.500,5", &["ambiguous"]),
        ("name,value,unit\na,0,5,V", &["csv:2:7", "under no heading"]),
        ("name,value,unit\na,0,5,", &["under no heading"]),
        ("name,value,unit\na,1,\"V\nb,2,V", &["csv:2:5", "quote is not closed"]),
        (
            "name;value;Unti\na;1;V\nb;2;V",
            &["csv:1:12", "ignore=\"unti\"", "did you mean \"unit\"?"],
        ),
        ("name;value;unit\na;1;\"\nb;2;V\nc;3;\"", &["csv:2:5", "quote is not closed"]),
        ("name;value;min\na;1;\u{2212}1.500", &["-1.500 is ambiguous"]),
        ("name;value;value\na;1;2", &["given twice"]),
        ("name;link;holding\na;plc;0\n\nb;pcl;1", &["csv:4:3", "did you mean \"plc\"?"]),
        ("name;value\n;1", &["csv:2:2", "needs name"]),
        ("a;1\nb;2", &["no column called name"]),
    ] {
        let message = listing("", list.as_bytes()).refused();
        assert_has(&message, parts);
        assert_eq!(message.matches("error: ").count(), 1, "{message}");
    }
    assert_has(&listing("decimal=','", b"name;value\na;1,500").ok(), &["1.5"]);
    assert_has(
        &listing("type='string'", b"#old;name\n#;name;value\n1;a;1,5").refused(),
        &["attribute \"#\""],
    );
    assert_has(
        &listing("type='string' ignore='#'", b"#old;name\n#;name;value\n1;a;1,5").ok(),
        &["\"1,5\""],
    );
}

#[test]
fn included_files_bring_sections_and_templates_and_saving_one_applies_it() {
    let site = Site::new(
        "<include file='parts/meters.xml'/><tags><use template='meter' for='n in 1-2'/><include file='parts/more.csv'/></tags>",
    );
    site.write(
        "config/parts/meters.xml",
        "<plant><template name='meter' parameters='n'><tag name='m{n}' value='{n}'/></template><include file='start.xml'/></plant>",
    )
    .write("config/parts/start.xml", "<scripts><script name='s' on='start' file='start.rhai'/></scripts>")
    .write("config/parts/start.rhai", "write(\"m1\", 7);")
    .write("config/parts/more.csv", "name;value\nextra;1,5\n");
    let mut plant = site.run(&[]);
    plant.has("m1", 7.0).has("m2", 2.0).has("extra", 1.5);
    site.edit("config/parts/more.csv", "1,5", "2,5");
    plant.has("extra", 2.5);
    site.write("config/late.csv", "name;value\nlate;1,500\n");
    site.edit("config/plant.xml", "</tags>", "<include file='late.csv'/></tags>");
    site.logs("vigia", "were not applied");
    site.edit("config/late.csv", "1,500", "3");
    plant.has("late", 3.0).stop();

    site.edit("config/parts/more.csv", "extra", "m2");
    assert_has(
        &site.vigia(&["check"]).refused(),
        &["more.csv:2:1", "line 1 of config/parts/meters.xml already has it"],
    );
    for (text, parts) in [
        ("<include file='meters.xml'/>", ["start.xml:1:23", "in a loop"]),
        ("<include file='stat.xml'/>", ["start.xml:1:23", "did you mean \"start.xml\"?"]),
    ] {
        site.write("config/parts/start.xml", &format!("<plant>{text}</plant>"));
        assert_has(&site.vigia(&["check"]).refused(), &parts);
    }
    site.write("config/parts/start.xml", "<plant scan='5s'/>");
    assert_has(&site.vigia(&["check"]).refused(), &["scan would be lost"]);
}

#[test]
fn what_is_past_a_limit_is_refused_under_a_cap_on_memory() {
    let repeat = |section: &str, element: &str, count: u32| {
        format!(
            "<template name='t' parameters='n'>{element}</template><{section}><use template='t' for='n in 1-{count}'/></{section}>"
        )
    };
    let many = |text: &str| text.repeat(200);
    for (body, cause) in [
        ("<a>".repeat(100_000), "nests deeper than 32"),
        ("<template name='t'><use template='t'/><use template='t'/></template><use template='t'/>".into(), "templates nest deeper"),
        (repeat("tags", &format!("<tag name='{{n}}' value='{}'/>", "x".repeat(100_000)), u32::MAX), "templates nest deeper"),
        (repeat("tags", "<tag name='t{n}'><generator shape='sequence' max='99000'/></tag>", 100_000), "steps in all"),
        (repeat("links", "<ring name='r{n}' host='h:{n}' nodes='1-250'/>", 60_000), "a plant has at most"),
        (repeat("links", "<modbus name='m{n}' host='h{n}'/>", 60_000), "a plant has at most"),
        (many("<include file='wide.xml'/>"), "the included files are more than"),
        ("<include file='/dev/zero'/>".into(), "larger than 64 MiB"),
    ] {
        let site = Site::new(&body);
        site.write("config/wide.xml", &format!("<plant>{}</plant>", many("<include file='leaf.xml'/>")));
        site.write("config/leaf.xml", "<tags/>");
        let mut capped = Command::new("sh");
        capped.args(["-c", "ulimit -d 1000000; exec \"$0\" check", env!("CARGO_BIN_EXE_vigia")]);
        assert_has(&Ran::of(capped.current_dir(site.path(""))).refused(), &[cause]);
    }
}

#[test]
fn an_external_entity_is_never_read() {
    let site = Site::empty();
    site.write("secret", "hush");
    for (root, command) in
        [("plant", &["check", "a.xml"][..]), ("essa", &["import", "a.xml", "-o", "new"])]
    {
        site.write(
            "a.xml",
            &format!("<!DOCTYPE a [<!ENTITY x SYSTEM 'secret'>]><{root} name='&x;'/>"),
        );
        let message = site.vigia(command).refused();
        assert!(message.contains("DOCTYPE") && !message.contains("hush"), "{message}");
    }
}
