//! Reads one TOML table into two structs.
//!
//! Serde's `flatten` does the same, but it loses line numbers and accepts unknown keys.

use std::ops::Range;

use anyhow::Result;
use serde::de::{self, DeserializeOwned, Error as _, IntoDeserializer, Visitor};
use toml::Spanned;
use toml::de::{DeTable, DeValue, Error};

use crate::text::toml_error;

/// The keys that take addresses of either family: each with its table, and whether it is a list.
/// One that is not may still list one value of each family.
const ADDRESS_KEYS: [(Option<&str>, &str, bool); 7] = [
    (None, "prefix", false),
    (None, "subnet", false),
    (Some("gateway"), "announce", true),
    (Some("gateway"), "accept", true),
    (Some("multicast"), "range", false),
    (Some("multicast"), "carry", true),
    (Some("multicast"), "group", true),
];

/// A table, and the text that it is part of.
pub(super) struct Document<'a> {
    text: &'a str,
    table: Spanned<DeTable<'a>>,
    taken: Vec<&'static str>,
}

impl<'a> Document<'a> {
    pub fn parse(text: &'a str) -> Result<Document<'a>> {
        let table = DeTable::parse(text).map_err(|error| toml_error(text, error.span(), &error))?;
        Ok(Document { text, table, taken: Vec::new() })
    }

    /// Takes out the table at `key`.
    pub fn take_table(&mut self, key: &'static str) -> Result<Option<Document<'a>>> {
        self.taken.push(key);
        let Some(value) = self.table.get_mut().remove(key) else { return Ok(None) };
        let span = value.span();
        let DeValue::Table(table) = value.into_inner() else {
            let error = Error::custom(format!("`{key}` is a table; put its keys under [{key}]"));
            return Err(toml_error(self.text, Some(span), &error));
        };
        Ok(Some(Document { text: self.text, table: Spanned::new(span, table), taken: Vec::new() }))
    }

    /// Moves the IPv6 values of each key that takes addresses to the key whose name ends in `6`.
    pub fn separate_ipv6(&mut self) -> Result<()> {
        let text = self.text;
        let failure = |(span, cause)| toml_error(text, Some(span), &Error::custom(cause));
        let top = self.table.get_mut();
        for (table, key, is_list) in ADDRESS_KEYS {
            match table.map(|name| top.get_mut(name).map(Spanned::get_mut)) {
                None => separate(top, key, is_list).map_err(failure)?,
                Some(Some(DeValue::Table(table))) => {
                    separate(table, key, is_list).map_err(failure)?
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    /// Gives each key to the struct that has a field of that name.
    pub fn split<A: DeserializeOwned, B: DeserializeOwned>(self) -> Result<(A, B)> {
        let (first, second) = (fields::<A>(), fields::<B>());
        let known = [first, second, &self.taken].concat();
        if let Some(key) = self.table.get_ref().keys().find(|k| !known.contains(&&**k.get_ref())) {
            let message = format!("unknown field `{key}`, expected `{}`", known.join("`, `"));
            return Err(toml_error(self.text, Some(key.span()), &Error::custom(message)));
        }
        Ok((self.only(first)?, self.only(second)?))
    }

    fn only<T: DeserializeOwned>(&self, keys: &[&str]) -> Result<T> {
        let entries = self.table.get_ref().clone().into_iter();
        let table: DeTable = entries.filter(|(key, _)| keys.contains(&&**key.get_ref())).collect();
        T::deserialize(Spanned::new(self.table.span(), table).into_deserializer())
            .map_err(|error| toml_error(self.text, error.span(), &error))
    }
}

fn separate(table: &mut DeTable, key: &str, is_list: bool) -> Result<(), (Range<usize>, String)> {
    let Some(given) = table.remove(key) else { return Ok(()) };
    let span = given.span();
    let values = match given.get_ref() {
        DeValue::Array(values) => values.to_vec(),
        _ if is_list => {
            table.insert(Spanned::new(span, key.to_owned().into()), given);
            return Ok(());
        }
        _ => vec![given],
    };
    let (ipv6, ipv4): (Vec<_>, Vec<_>) = values.into_iter().partition(|value| {
        let value = value.get_ref().get("address").unwrap_or(value);
        value.get_ref().as_str().is_some_and(|it| it.matches(':').count() > 1)
    });
    for (name, mut values) in [(key.to_owned(), ipv4), (format!("{key}6"), ipv6)] {
        if !values.is_empty() && (table.contains_key(&*name) || !is_list && values.len() > 1) {
            return Err((
                span,
                format!("`{key}` is given twice for one version of IP; give it once"),
            ));
        }
        let value = match is_list && !values.is_empty() {
            true => Some(Spanned::new(span.clone(), DeValue::Array(values.into_iter().collect()))),
            false => values.pop(),
        };
        value.map(|value| table.insert(Spanned::new(span.clone(), name.into()), value));
    }
    Ok(())
}

/// The names of the fields of a struct.
fn fields<T: DeserializeOwned>() -> &'static [&'static str] {
    let mut names: &[&str] = &[];
    T::deserialize(FieldNames(&mut names)).ok();
    names
}

/// A deserializer that only notes which fields it is asked for.
struct FieldNames<'a>(&'a mut &'static [&'static str]);

impl<'de> de::Deserializer<'de> for FieldNames<'_> {
    type Error = de::value::Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
        Err(de::Error::custom("no value"))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Self::Error> {
        *self.0 = fields;
        self.deserialize_any(visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}
