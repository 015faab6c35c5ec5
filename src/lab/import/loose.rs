//! JSON values of which only what a topology needs is kept.

use std::fmt;
use std::marker::PhantomData;

use serde::Deserialize;
use serde::de::{self, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

/// Its size does not grow with what it leaves out.
#[derive(Default)]
pub(super) enum Loose {
    Text(String),
    Number(serde_json::Number),
    /// A short array of numbers and texts, as Python prints the tuple that it stands for.
    Tuple(String),
    /// An object, with the qualities `lq` and `nlq`.
    Properties([Option<f64>; 2]),
    #[default]
    Other,
}

impl Loose {
    /// A number, which may be written as text.
    pub fn number(&self) -> Option<f64> {
        match self {
            Loose::Text(text) => text.trim().parse().ok(),
            Loose::Number(number) => number.as_f64(),
            _ => None,
        }
    }
}

impl<'de> Deserialize<'de> for Loose {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Loose, D::Error> {
        deserializer.deserialize_any(Loose::Other)
    }
}

impl<'de> Visitor<'de> for Loose {
    type Value = Loose;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Loose, E> {
        Ok(Loose::Text(text.into()))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Loose, E> {
        Ok(Loose::Number(number.into()))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Loose, E> {
        Ok(Loose::Number(number.into()))
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<Loose, E> {
        Ok(serde_json::Number::from_f64(number).map_or(self, Loose::Number))
    }

    fn visit_bool<E: de::Error>(self, _: bool) -> Result<Loose, E> {
        Ok(self)
    }

    fn visit_unit<E: de::Error>(self) -> Result<Loose, E> {
        Ok(self)
    }

    fn visit_seq<S: SeqAccess<'de>>(self, mut items: S) -> Result<Loose, S::Error> {
        const LONGEST: usize = 16;

        let mut parts = Vec::new();
        while let Some(item) = items.next_element()? {
            match item {
                Loose::Text(part) | Loose::Tuple(part) if parts.len() < LONGEST => parts.push(part),
                Loose::Number(part) if parts.len() < LONGEST => parts.push(part.to_string()),
                _ => return IgnoredAny.visit_seq(items).map(|_| self),
            }
        }
        Ok(Loose::Tuple(format!("({})", parts.join(", "))))
    }

    fn visit_map<M: MapAccess<'de>>(self, mut entries: M) -> Result<Loose, M::Error> {
        let mut qualities = [None; 2];
        while let Some((key, value)) = entries.next_entry::<String, Loose>()? {
            if let Some(place) = ["lq", "nlq"].iter().position(|&name| name == key) {
                qualities[place] = value.number();
            }
        }
        Ok(Loose::Properties(qualities))
    }
}

/// A JSON array whose items are added to a `C` as they are read, and so are never held together.
#[derive_where::derive_where(Default; C)]
pub(super) struct Folded<C, T>(pub C, PhantomData<T>);

impl<'de, C: Default + Extend<T>, T: Deserialize<'de>> Deserialize<'de> for Folded<C, T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Folded::default())
    }
}

impl<'de, C: Extend<T>, T: Deserialize<'de>> Visitor<'de> for Folded<C, T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<S: SeqAccess<'de>>(mut self, mut items: S) -> Result<Self, S::Error> {
        while let Some(item) = items.next_element()? {
            self.0.extend([item]);
        }
        Ok(self)
    }
}
