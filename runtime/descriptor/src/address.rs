//! Addresses on a network, as a descriptor writes them.

use std::net::{IpAddr, Ipv6Addr};

/// Reads `host`, `host:port`, an IPv6 address or `[address]:port` as `host:port`. A port alone is on loopback.
pub fn host_and_port(text: &str, default_port: u16) -> Result<String, String> {
    if let Ok(port @ 1..) = text.strip_prefix(':').unwrap_or(text).parse::<u16>() {
        return Ok(format!("127.0.0.1:{port}"));
    }
    let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if bare.parse::<Ipv6Addr>().is_ok() {
        return Ok(format!("[{bare}]:{default_port}"));
    }
    let (host, port) = text
        .rsplit_once(':')
        .map_or((text, Some(default_port)), |(host, port)| (host, port.parse().ok()));
    let is_name =
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
    match port {
        Some(port @ 1..) if is_name || (host.starts_with('[') && host.ends_with(']')) => {
            Ok(format!("{host}:{port}"))
        }
        _ => Err(format!(
            "write it as 192.168.1.10:{default_port}, plc.local or [fe80::1]:{default_port}"
        )),
    }
}

/// The host of `host:port`, without brackets.
pub fn host_of(address: &str) -> &str {
    address.rsplit_once(':').map_or(address, |parts| parts.0).trim_matches(['[', ']'])
}

/// Whether `host:port` stays within this machine.
pub fn is_loopback(address: &str) -> bool {
    host_of(address) == "localhost"
        || host_of(address).parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::host_and_port;

    #[test]
    fn a_host_may_be_a_name_or_either_kind_of_address() {
        for (text, full) in [
            ("plc.local", "plc.local:502"),
            ("10.0.0.1:5020", "10.0.0.1:5020"),
            ("::1", "[::1]:502"),
            ("[::1]:1", "[::1]:1"),
        ] {
            assert_eq!(host_and_port(text, 502).as_deref(), Ok(full));
        }
        for text in ["", "plc:0", "plc:99999", "tcp://plc:502", "two words"] {
            assert!(host_and_port(text, 502).is_err(), "{text}");
        }
    }
}
