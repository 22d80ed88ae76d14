//! What a plant offers to others. Servers reach it only through its handle.

mod door;
mod front;
mod hub;
mod modbus;
#[cfg(feature = "mqtt")]
mod mqtt;
#[cfg(feature = "notify")]
mod notify;
#[cfg(any(feature = "mqtt", feature = "notify"))]
#[cfg_attr(
    not(all(feature = "mqtt", feature = "notify")),
    allow(unused, reason = "each uses a part")
)]
mod outbox;
mod outlet;
mod pci;
#[cfg(feature = "postgres")]
mod postgres;
mod queries;
pub mod sim;
#[cfg(feature = "web")]
mod web;

#[cfg(feature = "mqtt")]
pub use mqtt::{Connection, Publisher, PublisherMemory, Session};
#[cfg(feature = "notify")]
pub use notify::{Delivery, Letter, Notifier, Rejection};
#[cfg(any(feature = "mqtt", feature = "notify"))]
pub use outbox::{Closing, Notices, OutboxMemory, ServerPlace, ServerReport, stuck_outbox};
#[cfg(feature = "postgres")]
pub use postgres::{Destination, Forwarded, Forwarder};

use std::sync::Arc;
use vigia_engine::ServiceType;

/// The server types that come with Vigia, by their elements.
pub fn built_in<S: Screens>() -> Vec<ServiceType> {
    vec![
        ServiceType {
            element: "modbus",
            read: |node, tags| Arc::new(modbus::Config::read(node, tags)),
        },
        ServiceType { element: "pci", read: |node, tags| Arc::new(pci::Config::read(node, tags)) },
        #[cfg(feature = "web")]
        ServiceType { element: "web", read: |node, _| Arc::new(web::Config::read(node, S::OPEN)) },
        #[cfg(feature = "mqtt")]
        ServiceType {
            element: "mqtt",
            read: |node, tags| Arc::new(mqtt::Config::read(node, tags)),
        },
        #[cfg(feature = "postgres")]
        ServiceType { element: "postgres", read: |node, _| Arc::new(postgres::Config::read(node)) },
        #[cfg(feature = "notify")]
        ServiceType { element: "mail", read: |node, _| Arc::new(notify::Config::read_mail(node)) },
        #[cfg(feature = "notify")]
        ServiceType {
            element: "webhook",
            read: |node, _| Arc::new(notify::Config::read_webhook(node)),
        },
    ]
}

/// Says what draws the screens for the web server.
pub trait Screens {
    /// It, if this build has any.
    const OPEN: Option<vigia_engine::OpenViewer>;
}

/// Listens on an address. The error names the cause and the cure.
fn listen(address: &str) -> Result<std::net::TcpListener, String> {
    use std::io::ErrorKind::*;
    std::net::TcpListener::bind(address).map_err(|error| {
        let cure = match error.kind() {
            AddrInUse => "stop the program that has this port, or use another",
            PermissionDenied => "use a port above 1023, or grant CAP_NET_BIND_SERVICE",
            _ => "use an address of this machine, such as 127.0.0.1",
        };
        format!("cannot listen on {address}: {error}; {cure}")
    })
}
