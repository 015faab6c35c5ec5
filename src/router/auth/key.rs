//! Keys, and the MACs that they give.

use crate::ip::Family;
use std::fmt;

use anyhow::{Result, anyhow, ensure};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// Each adds a MAC to every message.
const MAX_KEYS: usize = 4;
const KEY_BYTES: std::ops::RangeInclusive<usize> = 16..=64;

/// A shared secret. Nothing prints it.
#[derive(Clone)]
pub struct Key(Hmac<Sha256>);

/// What a MAC covers besides the message: the parts of the IP header that the router acts on.
#[derive(Clone, Copy)]
pub(super) struct Header<A: Family> {
    pub from: A,
    /// `None` for a broadcast.
    pub to: Option<A>,
    pub ttl: u8,
}

impl Key {
    /// Reads one key a line, in hex. `#` starts a comment. No error quotes the text.
    pub fn parse_all(text: &str) -> Result<Vec<Key>> {
        const CURE: &str = "`openssl rand -hex 32` makes one";
        let mut keys = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            let digits = line.split('#').next().unwrap_or_default().trim();
            if !digits.is_empty() {
                let bytes = hex::decode(digits).ok().filter(|it| KEY_BYTES.contains(&it.len()));
                let key = bytes.and_then(|bytes| Hmac::new_from_slice(&bytes).ok());
                keys.push(key.map(Key).ok_or_else(|| {
                    anyhow!("line {number}: a key is 16 to 64 bytes in hex; {CURE}")
                })?);
            }
        }
        ensure!(!keys.is_empty(), "it holds no key; {CURE}");
        ensure!(keys.len() <= MAX_KEYS, "it holds {} keys; keep at most {MAX_KEYS}", keys.len());
        Ok(keys)
    }

    pub(super) fn sign<A: Family>(&self, header: Header<A>, message: &[u8]) -> [u8; 16] {
        let whole = self.digest(header, message).finalize().into_bytes();
        std::array::from_fn(|at| whole[at])
    }

    /// Whether any of `macs` is this key's. Each comparison takes constant time.
    pub(super) fn signed<A: Family>(
        &self,
        header: Header<A>,
        message: &[u8],
        macs: &[[u8; 16]],
    ) -> bool {
        let digest = self.digest(header, message);
        macs.iter().take(MAX_KEYS).any(|mac| digest.clone().verify_truncated_left(mac).is_ok())
    }

    fn digest<A: Family>(
        &self,
        Header { from, to, ttl }: Header<A>,
        message: &[u8],
    ) -> Hmac<Sha256> {
        let to = to.unwrap_or(A::ALL_ONES);
        let digest = self.0.clone().chain_update(from.octets()).chain_update(to.octets());
        digest.chain_update([ttl]).chain_update(message)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key")
    }
}
