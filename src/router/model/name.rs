//! A node's name.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The most bytes in one label of a DNS name.
const MAX_LENGTH: usize = 63;

/// One label of a host name (RFC 1123, 2.1), in lower case. It is safe to print.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Name(String);

impl Name {
    /// The top-level domain of the names.
    pub const DOMAIN: &str = "mesh";

    /// Checks bytes that may come from anywhere.
    pub fn from_bytes(bytes: &[u8]) -> Option<Name> {
        let is_valid = (1..=MAX_LENGTH).contains(&bytes.len())
            && bytes.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && !bytes.starts_with(b"-")
            && !bytes.ends_with(b"-");
        is_valid.then(|| Name(String::from_utf8_lossy(bytes).to_ascii_lowercase()))
    }

    /// The first label of a host name, with a hyphen for each character that a name cannot have.
    pub fn from_host_name(host_name: &str) -> Option<Name> {
        let label = host_name.chars().take_while(|&it| it != '.').take(MAX_LENGTH);
        let label: String =
            label.map(|it| if it.is_ascii_alphanumeric() { it } else { '-' }).collect();
        Name::from_bytes(label.trim_matches('-').as_bytes())
    }

    /// A configured name, in which `{mac}` stands for the last three bytes of a hardware address.
    pub fn from_template(template: &str, hardware: [u8; 6]) -> Result<Name, String> {
        let name = template.replace("{mac}", &hex::encode(&hardware[3..]));
        name.parse().map_err(|_| refusal(template))
    }

    /// The name without its domain.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

fn refusal(text: &str) -> String {
    format!(
        "{text:?} is no name of a node; give up to {MAX_LENGTH} letters, digits and inner hyphens, \
         such as drone-7"
    )
}

/// The name may be followed by its domain.
impl FromStr for Name {
    type Err = String;

    fn from_str(text: &str) -> Result<Name, String> {
        let (label, domain) = text.split_once('.').unwrap_or((text, Name::DOMAIN));
        let is_ours = domain.strip_suffix('.').unwrap_or(domain).eq_ignore_ascii_case(Name::DOMAIN);
        Name::from_bytes(label.as_bytes()).filter(|_| is_ours).ok_or_else(|| refusal(text))
    }
}

impl TryFrom<String> for Name {
    type Error = String;

    fn try_from(text: String) -> Result<Name, String> {
        text.parse()
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_label_of_a_host_name_is_a_name() {
        for text in ["Drone-7", "drone-7.mesh", "DRONE-7.Mesh."] {
            assert_eq!(text.parse::<Name>().unwrap().as_str(), "drone-7");
        }
        let long = "a".repeat(64);
        for text in ["", "-a", "a-", "a b", "a_b", "a.b", "a.b.mesh", "\x1b[2J", "a\n", "ü", &long]
        {
            assert!(text.parse::<Name>().is_err(), "{text:?}");
        }
    }

    #[test]
    fn a_host_name_is_made_to_fit() {
        let name = |text| Name::from_host_name(text).map(|name| name.0);
        assert_eq!(name("Rover_2.example.org").unwrap(), "rover-2");
        assert_eq!(name("(none)").unwrap(), "none");
        assert_eq!(name("..."), None);
    }

    #[test]
    fn a_template_takes_the_end_of_the_hardware_address() {
        let name = Name::from_template("drone-{mac}", [2, 0, 0, 0xab, 1, 2]);
        assert_eq!(name.unwrap().as_str(), "drone-ab0102");
        assert!(Name::from_template("drone-{id}", [0; 6]).unwrap_err().contains("drone-{id}"));
    }
}
