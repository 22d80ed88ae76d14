//! The types of link and server that come with Vigia. Each protocol has one line here, and one that is a feature also
//! names its elements for a build without it.

use vigia_engine::{Extensions, OpenViewer};

/// All of them. `screens` is what draws the screens for the web server, if this build has any.
#[cfg_attr(not(feature = "web"), expect(unused_variables))]
pub fn built_in(screens: Option<OpenViewer>) -> Extensions {
    let mut extensions = Extensions::default();
    vigia_modbus::register(&mut extensions);
    #[cfg(feature = "mqtt")]
    vigia_mqtt::register(&mut extensions);
    vigia_pci::register(&mut extensions);
    vigia_ring::register(&mut extensions);
    vigia_worldfip::register(&mut extensions);
    vigia_firmata::register(&mut extensions);
    #[cfg(feature = "web")]
    vigia_web::register(&mut extensions, screens);
    vigia_report::register(&mut extensions);
    vigia_export::register(&mut extensions);
    if cfg!(not(feature = "mqtt")) {
        extensions.omitted_links.push("mqtt");
        extensions.omitted_services.push("mqtt");
    }
    if cfg!(not(feature = "web")) {
        extensions.omitted_services.push("web");
    }
    extensions
}
