//! How a scenario spells times, intervals, bit rates, sets of nodes and lists of links.

use std::collections::BTreeSet;
use std::str::FromStr;
use std::time::Duration;

use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize, Serializer};
use toml::Value;

use super::limits;
use super::link::Link;
use super::node::NodeId;
use crate::time::{Span, Time};

/// A time in a scenario: a number of seconds, or text with a unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "f64")]
pub struct Seconds(pub Duration);

impl Seconds {
    /// The instant that lies this long after time 0.
    pub fn time(self) -> Time {
        Time::ZERO + self.0
    }
}

impl TryFrom<f64> for Seconds {
    type Error = String;

    fn try_from(seconds: f64) -> Result<Seconds, String> {
        let longest = limits::DURATION.as_secs_f64();
        if !(0.0..=longest).contains(&seconds) {
            return Err(format!("{seconds} s is out of bounds; give 0 to {longest} s (7 days)"));
        }
        Ok(Seconds(Time::from_secs_f64(seconds).elapsed()))
    }
}

impl TryFrom<Value> for Seconds {
    type Error = String;

    fn try_from(value: Value) -> Result<Seconds, String> {
        match value {
            Value::Integer(seconds) => seconds as f64,
            Value::Float(seconds) => seconds,
            Value::String(text) => match text.trim().parse() {
                Ok(seconds) => seconds,
                Err(_) => text.parse::<Span>()?.0.as_secs_f64(),
            },
            other => return Err(format!("{other} is not a time; write it like 90 or \"500ms\"")),
        }
        .try_into()
    }
}

impl From<Seconds> for f64 {
    fn from(seconds: Seconds) -> f64 {
        seconds.time().as_secs_f64()
    }
}

impl From<Time> for Seconds {
    fn from(time: Time) -> Seconds {
        Seconds(time.elapsed())
    }
}

/// One value, or `[low, high]` to draw from uniformly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(try_from = "Value", bound = "T: DeserializeOwned + PartialOrd + Copy")]
pub struct Uniform<T> {
    /// The least value.
    pub low: T,
    /// The greatest.
    pub high: T,
}

impl<T: Copy> Uniform<T> {
    /// Always `value`.
    pub fn fixed(value: T) -> Uniform<T> {
        Uniform { low: value, high: value }
    }
}

impl<T: Copy + Into<f64>> Uniform<T> {
    /// Draws a value.
    pub fn draw(&self, rng: &mut Pcg64Mcg) -> f64 {
        self.low.into() + (self.high.into() - self.low.into()) * rng.random::<f64>()
    }

    /// The mean of the draws.
    pub fn mean(&self) -> f64 {
        self.low.into().midpoint(self.high.into())
    }
}

impl<T: DeserializeOwned + PartialOrd + Copy> TryFrom<Value> for Uniform<T> {
    type Error = String;

    fn try_from(value: Value) -> Result<Uniform<T>, String> {
        let one = |value: &Value| T::deserialize(value.clone()).map_err(|e| e.message().to_owned());
        match value.as_array().map(Vec::as_slice) {
            None => one(&value).map(Uniform::fixed),
            Some([low, high]) if one(low)? <= one(high)? => {
                Ok(Uniform { low: one(low)?, high: one(high)? })
            }
            Some(_) => Err(format!("{value} is not an interval; give one value or [low, high]")),
        }
    }
}

impl<T: Serialize + PartialEq> Serialize for Uniform<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.low == self.high {
            self.low.serialize(serializer)
        } else {
            [&self.low, &self.high].serialize(serializer)
        }
    }
}

/// Bits a second, written with a unit: `"2Mbit/s"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "String")]
pub struct BitRate(pub u64);

impl TryFrom<Value> for BitRate {
    type Error = String;

    fn try_from(value: Value) -> Result<BitRate, String> {
        // tc reads "bps" as bytes and most people as bits, so that spelling is refused.
        let parse = |text: &str| {
            let text = text.trim().trim_end_matches("/s").to_lowercase();
            let text = text.strip_suffix("bit")?;
            let (number, scale) = [('k', 1e3), ('m', 1e6), ('g', 1e9)]
                .into_iter()
                .find_map(|(prefix, scale)| Some((text.strip_suffix(prefix)?, scale)))
                .unwrap_or((text, 1.0));
            let bits = number.trim().parse::<f64>().ok()? * scale;
            (1.0..=1e12).contains(&bits).then(|| BitRate(bits.round() as u64))
        };
        let rate = value.as_str().and_then(parse);
        rate.ok_or_else(|| format!("{value} is not a bit rate; write it like \"2Mbit/s\""))
    }
}

impl From<BitRate> for String {
    fn from(rate: BitRate) -> String {
        format!("{}bit/s", rate.0)
    }
}

/// Nodes in order: `3`, `[3, 5]` or `"1-10, 12"`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Value")]
pub struct Nodes(pub Vec<NodeId>);

impl TryFrom<Value> for Nodes {
    type Error = String;

    fn try_from(value: Value) -> Result<Nodes, String> {
        let mut nodes = Vec::new();
        for word in words(&value) {
            let (first, last) = word.split_once('-').unwrap_or((&word, &word));
            let (Some(first), Some(last)) = (node(first)?, node(last)?) else {
                return Err(format!("`{word}` is not a node; write 3, [3, 5] or \"1-10\""));
            };
            if first > last {
                return Err(format!("`{word}` runs backwards; write \"{last}-{first}\""));
            }
            nodes.extend((first.index()..=last.index()).map(NodeId::from_index));
            if nodes.len() > limits::NODES {
                return Err(format!("more nodes than the limit of {}; list fewer", limits::NODES));
            }
        }
        if nodes.is_empty() {
            return Err("the list is empty; name at least one node".to_owned());
        }
        Ok(Nodes(nodes))
    }
}

impl Serialize for Nodes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.as_slice() {
            [node] => node.serialize(serializer),
            nodes => nodes.serialize(serializer),
        }
    }
}

/// Directed links: `"1-2"` is both ways, `"1>2"` one way, and `"1-2-3 1-4"` three pairs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Value", into = "String")]
pub struct Links(pub BTreeSet<Link>);

impl Links {
    /// The ends of every link.
    pub fn ends(&self) -> impl Iterator<Item = NodeId> {
        self.0.iter().flat_map(|link| [link.from, link.to])
    }
}

impl TryFrom<Value> for Links {
    type Error = String;

    fn try_from(value: Value) -> Result<Links, String> {
        let mut links = BTreeSet::new();
        for word in words(&value) {
            let wrong = || format!("`{word}` is not a link; write \"1-2\", or \"1>2\" for one way");
            let ends = word.split(['-', '>']).map(|end| node(end)?.ok_or_else(wrong));
            let ends = ends.collect::<Result<Vec<_>, _>>()?;
            if ends.len() < 2 || ends.windows(2).any(|pair| pair[0] == pair[1]) {
                return Err(wrong());
            }
            for (pair, sign) in ends.windows(2).zip(word.matches(['-', '>'])) {
                let link = Link { from: pair[0], to: pair[1] };
                links.insert(link);
                links.extend((sign == "-").then(|| link.reversed()));
            }
            if links.len() > limits::LINKS {
                return Err(format!("more links than the limit of {}; list fewer", limits::LINKS));
            }
        }
        Ok(Links(links))
    }
}

impl FromStr for Links {
    type Err = String;

    fn from_str(text: &str) -> Result<Links, String> {
        Value::from(text).try_into::<Links>().map_err(|error| error.message().to_owned())
    }
}

impl From<Links> for String {
    fn from(Links(links): Links) -> String {
        let words = links.iter().filter_map(|link| match links.contains(&link.reversed()) {
            true => (link.from < link.to).then(|| format!("{}-{}", link.from, link.to)),
            false => Some(format!("{}>{}", link.from, link.to)),
        });
        words.collect::<Vec<_>>().join(" ")
    }
}

/// The items of a list, whether it is an array or text with spaces or commas.
fn words(value: &Value) -> Vec<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(words).collect(),
        Value::String(text) => {
            let words = text.split(|c: char| c == ',' || c.is_whitespace());
            words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
        }
        other => vec![other.to_string()],
    }
}

/// The node with this number, or `None` if the text is no number.
fn node(text: &str) -> Result<Option<NodeId>, String> {
    match text.parse::<usize>() {
        Ok(number) if number > limits::NODES => {
            Err(format!("node {number} is past the limit of {}; use fewer nodes", limits::NODES))
        }
        number => number.ok().map(NodeId::try_from).transpose(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read<T: DeserializeOwned>(text: &str) -> Option<T> {
        T::deserialize(text.parse::<Value>().unwrap()).ok()
    }

    #[test]
    fn times_are_seconds_or_carry_a_unit() {
        for text in ["90", "90.0", "'90'", "'1m 30s'", "'90000ms'"] {
            assert_eq!(read(text), Some(Seconds(Duration::from_secs(90))), "{text}");
        }
        for text in ["-1", "nan", "inf", "'8days'", "'soon'", "true"] {
            assert_eq!(read::<Seconds>(text), None, "{text}");
        }
    }

    #[test]
    fn bit_rates_need_an_unambiguous_unit() {
        for text in ["'2Mbit/s'", "'2 mbit'", "'2000kbit/s'", "'2e6bit/s'"] {
            assert_eq!(read(text), Some(BitRate(2_000_000)), "{text}");
        }
        for text in ["2000000", "'2Mbps'", "'2MB/s'", "'0bit/s'"] {
            assert_eq!(read::<BitRate>(text), None, "{text}");
        }
    }

    #[test]
    fn node_lists_keep_their_order() {
        let Nodes(nodes) = read("[7, '1-3, 5']").unwrap();
        assert_eq!(nodes.iter().map(|node| node.number()).collect::<Vec<_>>(), [7, 1, 2, 3, 5]);
        for text in ["0", "-1", "1.5", "'3-1'", "[]", "'1-99999999999'"] {
            assert_eq!(read::<Nodes>(text), None, "{text}");
        }
    }

    #[test]
    fn links_chain_and_may_be_one_way() {
        assert_eq!(String::from(read::<Links>("'3-2-1>4, 2-3'").unwrap()), "1-2 1>4 2-3");
        for text in ["'1'", "'1-1'", "'1--2'", "'a-b'", "[1, 2]"] {
            assert_eq!(read::<Links>(text), None, "{text}");
        }
    }
}
