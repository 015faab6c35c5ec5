//! A transaction's messages, of which only the last change asks for an acknowledgement.
//!
//! The kernel queues all its answers before the first can be read, and a few hundred overflow the
//! socket. It reports errors unasked and in order, so the last acknowledgement vouches for the rest.

use netlink_bindings::nftables::ChainedFinal;
use netlink_bindings::traits::{LookupFn, NetlinkChained};

pub struct Batch {
    messages: ChainedFinal<'static>,
    bytes: Vec<u8>,
    /// The index of the message in front of the one that ends the batch.
    last_change: usize,
}

impl Batch {
    pub fn new(messages: ChainedFinal<'static>) -> Batch {
        let mut bytes = messages.payload().to_vec();
        let last_change = messages.chain_len().saturating_sub(2);
        let mut start = 0;
        for _ in 0..last_change {
            // A header starts with the message's length, its type and its flags.
            let [a, b, c, d, _, _, first, second, ..] = &mut bytes[start..] else { break };
            let flags = u16::from_ne_bytes([*first, *second]) & !(libc::NLM_F_ACK as u16);
            [*first, *second] = flags.to_ne_bytes();
            start += u32::from_ne_bytes([*a, *b, *c, *d]) as usize;
        }
        Batch { messages, bytes, last_change }
    }
}

impl NetlinkChained for Batch {
    fn protonum(&self) -> u16 {
        self.messages.protonum()
    }

    fn payload(&self) -> &[u8] {
        &self.bytes
    }

    fn chain_len(&self) -> usize {
        self.messages.chain_len()
    }

    fn get_index(&self, seq: u32) -> Option<usize> {
        NetlinkChained::get_index(&self.messages, seq)
    }

    fn name(&self, index: usize) -> &'static str {
        self.messages.name(index)
    }

    fn lookup(&self, index: usize) -> LookupFn {
        self.messages.lookup(index)
    }

    fn supports_ack(&self, index: usize) -> Option<bool> {
        Some(self.messages.supports_ack(index)? && index >= self.last_change)
    }
}
