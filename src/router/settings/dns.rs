//! Where the daemon answers DNS queries for the names of nodes.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

const PORT: u16 = 53;

/// The key `dns`: an address with or without a port, or `"off"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct DnsAddress(pub Option<SocketAddr>);

/// The port is the only one that `resolv.conf` can name. The address is one that the usual local
/// resolvers do not take.
impl Default for DnsAddress {
    fn default() -> DnsAddress {
        DnsAddress(Some((Ipv4Addr::new(127, 0, 0, 77), PORT).into()))
    }
}

impl FromStr for DnsAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<DnsAddress, String> {
        let with_port =
            text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| (ip, PORT).into()));
        match with_port {
            _ if text.eq_ignore_ascii_case("off") => Ok(DnsAddress(None)),
            Ok(address) => Ok(DnsAddress(Some(address))),
            Err(_) => Err(format!(
                "{text:?} is no address to serve DNS at; give one like \"{}\", or \"off\"",
                DnsAddress::default()
            )),
        }
    }
}

impl TryFrom<String> for DnsAddress {
    type Error = String;

    fn try_from(text: String) -> Result<DnsAddress, String> {
        text.parse()
    }
}

impl fmt::Display for DnsAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(address) => address.fmt(f),
            None => f.write_str("off"),
        }
    }
}

impl From<DnsAddress> for String {
    fn from(address: DnsAddress) -> String {
        address.to_string()
    }
}
