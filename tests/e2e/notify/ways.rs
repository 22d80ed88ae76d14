//! How mail and webhooks reach their servers, and what they look like there.

use super::*;

#[test]
fn mail_goes_as_tls_and_starttls_say_and_greets_with_a_host_name() {
    for (security, attributes) in [
        ("starttls", "starttls='true'"),
        ("implicit", "starttls='false'"),
        ("plain", "tls='false' starttls='false'"),
    ] {
        let mail = format!("<MAIL to='a@example.org' line='.{{message}}' {attributes}/>");
        let (site, start) = site_with(&mail, security);
        let peer = start();
        site.vigia(&["notify"]).ok();
        let mail = message(&peer);
        assert!(mail["ehlo"].as_str().unwrap().starts_with(char::is_alphanumeric), "{mail}");
        assert_eq!(mail["text"].as_str().unwrap().trim(), ".This is a test. Nothing is wrong.");
    }
}

#[test]
fn mail_that_asks_for_starttls_never_goes_as_plain_text() {
    let (site, start) = site_with("<MAIL to='a@example.org' starttls='true'/>", "plain");
    let _peer = start();
    assert_has(&site.vigia(&["notify"]).refused(), &["does not offer STARTTLS"]);
}

#[test]
fn implicit_tls_is_on_port_465_unless_another_is_given() {
    let site = Site::new(
        "<servers><mail host='127.0.0.1' starttls='false' from='a@example.org' to='b@example.org'/></servers>",
    );
    assert_has(&site.vigia(&["check"]).ok(), &["127.0.0.1:465, TLS"]);
}

#[test]
fn a_certificate_of_version_1_is_trusted_by_its_file_or_by_the_pin_that_the_message_gives() {
    let (site, start) = site("<MAIL to='a@example.org'/><HOOK/>");
    site.make_version_1_certificate("config");
    let _peer = start();
    site.vigia(&["notify"]).ok();
    site.edit("config/plant.xml", "ca='vigia.crt'", "ca='ca.crt'");
    let complaint = site.vigia(&["notify"]).refused();
    assert_eq!(complaint.matches("write pin=").count(), 2, "{complaint}");
    site.pin_as_told("ca='ca.crt'", &complaint);
    site.vigia(&["notify"]).ok();
}

#[test]
fn a_field_stays_one_field_in_a_form_and_in_xml() {
    let (site, start) = site(
        "<HOOK name='form' content-type='application/x-www-form-urlencoded' body='to=1&amp;say={plant}'/>
        <HOOK name='xml' content-type='text/xml' body='&lt;say>{plant}&lt;/say>'/>",
    );
    site.edit("config/plant.xml", "name='Test'", "name='A&amp;to=2 &lt;é>'");
    let peer = start();
    site.vigia(&["notify"]).ok();
    assert_eq!(message(&peer)["hook"], "to=1&say=A%26to%3D2+%3C%C3%A9%3E");
    assert_eq!(message(&peer)["hook"], "<say>A&amp;to=2 &lt;é&gt;</say>");
}
