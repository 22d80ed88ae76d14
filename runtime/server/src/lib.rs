//! What a plant offers to others. Servers reach it only through its handle.

mod door;
mod front;
mod hub;
mod modbus;
mod outlet;
mod pci;
mod queries;
pub mod sim;

use vigia_engine::ServiceType;

/// The server types that come with Vigia, by their elements.
pub fn built_in() -> Vec<ServiceType> {
    vec![
        ServiceType {
            element: "modbus",
            read: |node, tags| std::sync::Arc::new(modbus::Config::read(node, tags)),
        },
        ServiceType {
            element: "pci",
            read: |node, tags| std::sync::Arc::new(pci::Config::read(node, tags)),
        },
    ]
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
