//! Works out what the host's firewall would do with a datagram, without sending one.
//!
//! It runs the rules' expressions as the kernel would. A rule with a test that cannot be evaluated,
//! such as a rate limit, gets the benefit of the doubt: it may accept the datagram, but it does not
//! drop it. So a drop that this reports is certain.

use super::datagram::Datagram;
use super::xtables;
use crate::linux::nftables::ruleset::{Fields, Name, Ruleset};

/// The kernel allows no more jumps than this.
const MAX_DEPTH: usize = 16;
const REGISTER_BYTES: usize = 80;

/// Where a datagram is dropped.
#[derive(Debug, PartialEq)]
pub struct Refusal {
    /// The base chain, and the chain with the rule, or `None` if the base chain's policy drops it.
    pub base: Name,
    pub by_rule_in: Option<String>,
    /// The `NF_INET_` hook of the base chain.
    pub hook: i32,
}

enum Verdict {
    Accept,
    Drop,
    Return,
    Jump(String),
    Goto(String),
}

/// What one expression does.
enum Step {
    Next,
    /// It is a test, which holds, fails or cannot be told.
    Test(Option<bool>),
    End(Verdict),
}

/// How a chain ends.
enum Outcome {
    Accepted,
    DroppedIn(String),
    Undecided,
}

impl Ruleset {
    /// The base chains that drop the datagram. The daemon's own tables are left out.
    pub fn refusals(&self, packet: &Datagram) -> Vec<Refusal> {
        let (bytes, mut refusals) = (packet.bytes(), Vec::new());
        for &hook in packet.hooks() {
            let run = Run { ruleset: self, packet, bytes: &bytes, hook };
            for (base, chain) in &self.chains {
                if chain.hook.is_none_or(|(number, _)| number != hook as u32)
                    || base.table == "manetd"
                {
                    continue;
                }
                let by_rule_in = match run.chain(base, 0) {
                    Outcome::DroppedIn(name) => Some(name),
                    Outcome::Undecided if chain.drops_by_default => None,
                    _ => continue,
                };
                refusals.push(Refusal { base: base.clone(), by_rule_in, hook });
            }
        }
        refusals
    }
}

/// One datagram's pass through one hook.
struct Run<'a> {
    ruleset: &'a Ruleset,
    packet: &'a Datagram,
    bytes: &'a [u8],
    hook: i32,
}

impl Run<'_> {
    fn chain(&self, name: &Name, depth: usize) -> Outcome {
        let chain = self.ruleset.chains.get(name).filter(|_| depth < MAX_DEPTH);
        for rule in chain.into_iter().flat_map(|chain| &chain.rules) {
            let Some((verdict, is_certain)) = self.rule(name, Fields(rule)) else { continue };
            let (outcome, returns) = match verdict {
                Verdict::Accept => (Outcome::Accepted, false),
                Verdict::Drop => (Outcome::DroppedIn(name.name.clone()), false),
                Verdict::Return => (Outcome::Undecided, true),
                Verdict::Jump(to) => (self.chain(&name.sibling(&to), depth + 1), false),
                Verdict::Goto(to) => (self.chain(&name.sibling(&to), depth + 1), is_certain),
            };
            match outcome {
                Outcome::DroppedIn(_) if !is_certain => {}
                Outcome::Undecided if !returns => {}
                outcome => return outcome,
            }
        }
        Outcome::Undecided
    }

    /// The verdict of a rule that may match, and whether it certainly does.
    fn rule(&self, chain: &Name, expressions: Fields) -> Option<(Verdict, bool)> {
        let (mut registers, mut is_certain) = (Registers([None; REGISTER_BYTES]), true);
        for expression in expressions.all() {
            let (name, fields) = (expression.text(1)?, expression.get(2).unwrap_or_default());
            match self.step(chain, name, fields, &mut registers).unwrap_or(Step::Test(None)) {
                Step::Next | Step::Test(Some(true)) => {}
                Step::Test(Some(false)) => return None,
                Step::Test(None) => is_certain = false,
                Step::End(verdict) => return Some((verdict, is_certain)),
            }
        }
        None
    }

    /// Returns `None` for an expression that is not understood.
    fn step(
        &self,
        chain: &Name,
        name: &str,
        it: Fields,
        registers: &mut Registers,
    ) -> Option<Step> {
        match name {
            "counter" | "log" | "notrack" | "objref" | "flow_offload" => {}
            "reject" => return Some(Step::End(Verdict::Drop)),
            "target" if it.text(1)? == "REJECT" => return Some(Step::End(Verdict::Drop)),
            "target" => {}
            "queue" => return Some(Step::End(Verdict::Accept)),
            "match" => {
                let holds = xtables::matches(it.text(1)?, it.number(2)?, it.get(3)?.0, self.packet);
                return Some(Step::Test(holds));
            }
            "immediate" if it.number(1)? == libc::NFT_REG_VERDICT as u32 => {
                return verdict(it.get(2)?);
            }
            "immediate" => registers.store(it.number(1)?, it.data(2)),
            "meta" => registers
                .store(it.number(1)?, self.packet.meta(it.number(2)? as i32, self.hook).as_deref()),
            "ct" => {
                let state = (self.packet.state as u32).to_ne_bytes();
                let value = match it.number(2)? as i32 {
                    libc::NFT_CT_STATE => Some(state),
                    libc::NFT_CT_STATUS | libc::NFT_CT_MARK => Some([0; 4]),
                    _ => None,
                };
                registers.store(it.number(1)?, value.as_ref().map(|it| &it[..]));
            }
            "payload" => {
                let start = match it.number(2)? as i32 {
                    libc::NFT_PAYLOAD_NETWORK_HEADER => Some(0),
                    libc::NFT_PAYLOAD_TRANSPORT_HEADER => Some(self.packet.version().pick(20, 40)),
                    _ => None,
                };
                let (offset, length) = (it.number(3)? as usize, it.number(4)? as usize);
                let value = start.and_then(|start| self.bytes.get(start + offset..)?.get(..length));
                registers.store(it.number(1)?, value);
            }
            "bitwise" => {
                let value = registers.load(it.number(1)?, it.number(3)? as usize);
                let masked = value.zip(it.data(4).zip(it.data(5))).map(|(value, (mask, xor))| {
                    Vec::from_iter(
                        value.iter().zip(mask).zip(xor).map(|((it, mask), xor)| it & mask ^ xor),
                    )
                });
                registers.store(it.number(2)?, masked.as_deref());
            }
            "cmp" => {
                let data = it.data(3)?;
                let order = registers.load(it.number(1)?, data.len())?[..].cmp(data);
                let by_operator = [
                    order.is_eq(),
                    order.is_ne(),
                    order.is_lt(),
                    order.is_le(),
                    order.is_gt(),
                    order.is_ge(),
                ];
                return Some(Step::Test(by_operator.get(it.number(2)? as usize).copied()));
            }
            "range" => {
                let range = it.data(3)?..=it.data(4)?;
                let value = registers.load(it.number(1)?, range.start().len())?;
                return Some(Step::Test(Some(range.contains(&&value[..]) == (it.number(2)? == 0))));
            }
            "lookup" => return self.lookup(chain, it, registers),
            // These load something that is not known into the register of their first attribute.
            "fib" | "rt" | "exthdr" | "numgen" | "osf" => registers.store(it.number(1)?, None),
            _ => {
                *registers = Registers([None; REGISTER_BYTES]);
                return None;
            }
        }
        Some(Step::Next)
    }

    fn lookup(&self, chain: &Name, it: Fields, registers: &mut Registers) -> Option<Step> {
        let (set, from, to) = (chain.sibling(it.text(1)?), it.number(2)?, it.number(3));
        let element = self.ruleset.look_up(&set, |length| registers.load(from, length));
        let is_verdict_map = to == Some(libc::NFT_REG_VERDICT as u32);
        match (element, to) {
            (None, _) if is_verdict_map => Some(Step::End(Verdict::Accept)),
            (Some(Some(element)), _) if is_verdict_map => verdict(Fields(&element).get(2)?),
            (element, to) => {
                let data = element.as_ref().and_then(|it| Fields(it.as_ref()?).data(2));
                to.inspect(|&to| registers.store(to, data));
                let is_inverted = it.number(5).is_some_and(|flags| flags & 1 != 0);
                Some(Step::Test(Some(element?.is_some() != is_inverted)))
            }
        }
    }
}

fn verdict(data: Fields) -> Option<Step> {
    let verdict = data.get(2)?;
    Some(Step::End(match verdict.number(1)? as i32 {
        libc::NF_ACCEPT => Verdict::Accept,
        libc::NF_DROP => Verdict::Drop,
        libc::NFT_RETURN => Verdict::Return,
        libc::NFT_JUMP => Verdict::Jump(verdict.text(2)?.into()),
        libc::NFT_GOTO => Verdict::Goto(verdict.text(2)?.into()),
        _ => return None,
    }))
}

/// The bytes of the registers, as far as they are known.
struct Registers([Option<u8>; REGISTER_BYTES]);

impl Registers {
    /// The first five registers have 16 bytes, and those from 8 on divide the same space by four.
    fn offset(register: u32) -> usize {
        if register < 8 { 16 * register as usize } else { 4 * (register as usize - 4) }
    }

    fn load(&self, register: u32, length: usize) -> Option<Vec<u8>> {
        self.0.get(Registers::offset(register)..)?.get(..length)?.iter().copied().collect()
    }

    /// A value is padded to whole words. An unknown one may be of any length.
    fn store(&mut self, register: u32, value: Option<&[u8]>) {
        let length = value.map_or(REGISTER_BYTES, |value| value.len().next_multiple_of(4));
        let cells = self.0.iter_mut().skip(Registers::offset(register)).take(length);
        for (at, cell) in cells.enumerate() {
            *cell = value.map(|value| value.get(at).copied().unwrap_or(0));
        }
    }
}
