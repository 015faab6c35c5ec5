//! A request together with the address family that it is about.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Request;
use crate::ip::{Address, Version};

/// The fields in which a request names an address.
const ADDRESS_FIELDS: [&str; 3] = ["destination", "neighbor", "address"];

/// The value of a request's field `family`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Families {
    /// Only IPv4.
    Ipv4,
    /// Only IPv6.
    Ipv6,
    /// Both, in one list. A request that is not for a list takes this like no family.
    All,
}

impl Families {
    pub(in crate::daemon) fn include(self, version: Version) -> bool {
        self == Families::All || self == version.into()
    }
}

impl From<Version> for Families {
    fn from(version: Version) -> Families {
        version.pick(Families::Ipv4, Families::Ipv6)
    }
}

/// A line on the control socket. [`Request`] holds only IPv4 addresses, so one of IPv6 is kept here.
#[derive(Clone, Debug)]
pub(in crate::daemon) struct Query {
    pub request: Request,
    /// With `None`, it is about IPv4, unless the daemon routes only IPv6.
    pub families: Option<Families>,
    ipv6: Option<Ipv6Addr>,
}

impl Query {
    pub fn new(request: Request, families: impl Into<Option<Families>>) -> Query {
        Query { request, families: families.into(), ipv6: None }
    }

    /// The `request` about an address of either family.
    pub fn about(address: IpAddr, request: impl FnOnce(Ipv4Addr) -> Request) -> Query {
        let request = request(Ipv4Addr::from_ip(address).unwrap_or(Ipv4Addr::UNSPECIFIED));
        Query {
            request,
            families: Some(Version::of(address).into()),
            ipv6: Ipv6Addr::from_ip(address),
        }
    }

    /// The address that it is about, given the one in its request.
    pub fn address(&self, in_request: Ipv4Addr) -> IpAddr {
        self.ipv6.map_or(in_request.into(), IpAddr::V6)
    }

    pub fn parse(line: &str) -> serde_json::Result<Query> {
        let mut json: Value = serde_json::from_str(line)?;
        let family = json.as_object_mut().and_then(|it| it.remove("family")).unwrap_or_default();
        let (mut families, mut ipv6) = (serde_json::from_value(family)?, None);
        for field in ADDRESS_FIELDS {
            if let Some(address) = json[field].as_str().and_then(|it| it.parse::<IpAddr>().ok()) {
                (families, ipv6) = (Some(Version::of(address).into()), Ipv6Addr::from_ip(address));
                ipv6.inspect(|_| json[field] = Ipv4Addr::UNSPECIFIED.to_string().into());
            }
        }
        Ok(Query { request: serde_json::from_value(json)?, families, ipv6 })
    }

    pub fn to_line(&self) -> serde_json::Result<String> {
        let mut json = serde_json::to_value(&self.request)?;
        for field in ADDRESS_FIELDS {
            if let Some((value, address)) = json.get_mut(field).zip(self.ipv6) {
                *value = address.to_string().into();
            }
        }
        // A position is that of the whole node, and a released daemon takes no other field with it.
        let has_family = !matches!(self.request, Request::SetPosition(_));
        if let Some(families) = self.families.filter(|_| has_family) {
            json["family"] = serde_json::to_value(families)?;
        }
        Ok(json.to_string() + "\n")
    }
}
