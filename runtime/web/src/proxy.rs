//! Reverse proxies whose word about their clients is believed.

use axum::http::HeaderMap;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use vigia_server::Address;

/// An address, or a range of them such as `10.0.0.0/8`.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Network {
    address: IpAddr,
    prefix: u32,
}

/// An address as a number, and how many bits it has.
fn bits(address: IpAddr) -> (u128, u32) {
    match address {
        IpAddr::V4(address) => (address.to_bits().into(), 32),
        IpAddr::V6(address) => (address.to_bits(), 128),
    }
}

impl Network {
    fn parse(text: &str) -> Option<Self> {
        let (address, prefix) = match text.split_once('/') {
            Some((address, prefix)) => (address, Some(prefix.parse().ok()?)),
            None => (text, None),
        };
        let address = address.parse::<IpAddr>().ok()?.to_canonical();
        let (_, width) = bits(address);
        let prefix = prefix.unwrap_or(width);
        (1..=width).contains(&prefix).then_some(Self { address, prefix })
    }

    fn contains(&self, address: IpAddr) -> bool {
        let (own, width) = bits(self.address);
        let (other, other_width) = bits(address);
        width == other_width && (own ^ other) >> (width - self.prefix) == 0
    }
}

/// The setting `trusted-proxies`.
#[derive(Debug, Default, PartialEq)]
pub struct TrustedProxies(Vec<Network>);

impl TrustedProxies {
    /// The error is the cure.
    pub fn parse(text: &str) -> Result<Self, String> {
        let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
        match items.map(Network::parse).collect() {
            Some(networks) => Ok(Self(networks)),
            None => Err("write addresses or ranges, such as 127.0.0.1, ::1, 10.0.0.0/8".into()),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn trusts(&self, address: Address) -> bool {
        self.0.iter().any(|network| network.contains(address.ip))
    }

    /// The client behind a connection. Each proxy adds its own peer to the end of `X-Forwarded-For`, so the
    /// list is believed from its end, back to the first address that is no trusted proxy.
    pub fn client(&self, peer: Address, headers: &HeaderMap) -> Address {
        let mut client = peer;
        for hop in from_last(headers, "x-forwarded-for") {
            let ip = hop.parse().or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip()));
            match ip {
                Ok(ip) if self.trusts(client) => {
                    client = Address { ip: IpAddr::to_canonical(&ip), port: None }
                }
                _ => break,
            }
        }
        client
    }

    /// The host that the client asked a trusted proxy for.
    pub fn host<'a>(&self, peer: Address, headers: &'a HeaderMap) -> Option<&'a str> {
        from_last(headers, "x-forwarded-host").next().filter(|_| self.trusts(peer))
    }
}

/// The items of a header that is a list, the last first.
fn from_last<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let lines = headers.get_all(name).into_iter().rev();
    let items = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    items.map(|item| str::from_utf8(item).unwrap_or_default().trim())
}

impl fmt::Display for TrustedProxies {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let show = |network: &Network| format!("{}/{}", network.address, network.prefix);
        f.write_str(&self.0.iter().map(show).collect::<Vec<_>>().join(" and "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use axum::http::HeaderValue;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    fn client(peer: &str, forwarded: &[u8]) -> String {
        let proxies = TrustedProxies::parse("127.0.0.1, ::1, 10.0.0.0/8").unwrap();
        let mut headers = HeaderMap::new();
        headers.append("x-forwarded-for", HeaderValue::from_bytes(forwarded).unwrap());
        proxies.client(peer.parse::<SocketAddr>().unwrap().into(), &headers).to_string()
    }

    #[test]
    fn the_client_is_the_last_address_that_is_no_trusted_proxy() {
        assert_eq!(client("127.0.0.1:9", b"192.0.2.1, 192.0.2.2, 10.1.2.3"), "192.0.2.2");
        assert_eq!(client("[::ffff:127.0.0.1]:9", b"[2001:db8::1]:80"), "2001:db8::1");
        assert_eq!(client("[::1]:9", b"192.0.2.1, unknown"), "[::1]:9");
        assert_eq!(client("127.0.0.2:9", b"192.0.2.1"), "127.0.0.2:9");
    }

    #[test]
    fn a_name_or_a_range_of_everything_is_no_proxy() {
        for text in ["localhost", "0.0.0.0/0", "10.0.0.0/33", "127.0.0.1:80"] {
            assert!(TrustedProxies::parse(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn nothing_that_a_client_sends_hides_its_address(sent in "(10\\.0\\.0\\.1|::1|[ -~é]|, ){0,12}") {
            let forwarded = format!("{sent}, 192.0.2.7");
            prop_assert_eq!(client("127.0.0.1:9", forwarded.as_bytes()), "192.0.2.7");
        }

        #[test]
        fn any_setting_is_refused_or_trusts_its_own_addresses(text in "(10\\.1\\.2\\.3|::1|::ffff:1\\.2\\.3\\.4)(/[0-9]{0,3})?[ ,/]?") {
            for network in TrustedProxies::parse(&text).unwrap_or_default().0 {
                prop_assert!(network.contains(network.address));
            }
        }
    }
}
