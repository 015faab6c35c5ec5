//! Tells JSON documents apart: by a digest, and in words.

use std::collections::BTreeSet;

use serde_json::Value;
use sha2::{Digest, Sha256};

use super::printable;

/// The most differences that a message names.
const MAX_NAMED: usize = 3;
/// The most characters of a value in a message.
const MAX_SHOWN: usize = 60;

/// The first 64 bits of the SHA-256 of the compact text, whose keys are sorted.
pub(super) fn digest(value: &Value) -> String {
    hex::encode(&Sha256::digest(value.to_string())[..8])
}

/// Such as "`duration` is 20 instead of 10", unless the two are equal.
pub(crate) fn difference(found: &Value, expected: &Value) -> Option<String> {
    let mut differences = Vec::new();
    collect("", found, expected, &mut differences);
    if differences.len() > MAX_NAMED {
        differences.truncate(MAX_NAMED);
        differences.push("and more".to_owned());
    }
    (!differences.is_empty()).then(|| printable(&differences.join(", ")))
}

fn collect(key: &str, found: &Value, expected: &Value, differences: &mut Vec<String>) {
    if found == expected || differences.len() > MAX_NAMED {
        return;
    }
    match (found, expected) {
        (Value::Object(_), Value::Object(_) | Value::Null) | (Value::Null, Value::Object(_)) => {
            let tables = [found, expected].into_iter().filter_map(Value::as_object);
            let names: BTreeSet<_> = tables.flat_map(|table| table.keys()).collect();
            let before = differences.len();
            for name in names {
                let inner = if key.is_empty() { name.clone() } else { format!("{key}.{name}") };
                collect(&inner, &found[name], &expected[name], differences);
            }
            if differences.len() == before {
                differences.push(describe(key, found, expected));
            }
        }
        (Value::Array(ours), Value::Array(theirs))
            if ours.len() == theirs.len() && ours.iter().any(Value::is_object) =>
        {
            for (index, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
                collect(&format!("{key}[{index}]"), ours, theirs, differences);
            }
        }
        _ => differences.push(describe(key, found, expected)),
    }
}

fn describe(key: &str, found: &Value, expected: &Value) -> String {
    let show = |value: &Value| match value {
        Value::Null => Some("unset".to_owned()),
        Value::Number(number) if number.is_f64() => number.as_f64().map(|it| it.to_string()),
        _ => Some(value.to_string()).filter(|text| text.len() <= MAX_SHOWN),
    };
    match (show(found), show(expected)) {
        (Some(found), Some(expected)) => format!("`{key}` is {found} instead of {expected}"),
        _ => format!("`{key}` differs"),
    }
}
