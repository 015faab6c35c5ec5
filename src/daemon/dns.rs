//! A DNS server for the domain `mesh`, and for the reverse names of the mesh's addresses.
//!
//! It refuses all other names, so that a resolver goes on to its next server. It speaks only UDP:
//! every answer fits, and a TCP listener would keep another DNS server from binding all addresses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use domain::base::iana::{Class, Opcode, Rcode};
use domain::base::name::ToLabelIter;
use domain::base::{Message, MessageBuilder, Name as DomainName, Rtype, Ttl};
use domain::rdata::{A, Aaaa, Ptr};
use socket2::{Domain, Socket, Type};
use tokio::net::UdpSocket;
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

use super::control::handle::ControlHandle;
use super::control::{Families, Query, Reply, Request};
use crate::router::Name;
use crate::router::view::NodeView;

/// A node can move to another address, and asking the daemon again costs no frame.
const TTL: Ttl = Ttl::from_secs(5);
/// The most queries that wait for the mesh. Further ones get no answer, and their clients retry.
const MAX_WAITING: usize = 256;
const MAX_QUERY_BYTES: usize = 1232;

/// What a query asks about.
#[derive(Debug, PartialEq)]
enum Subject {
    Node(Name),
    Address(IpAddr),
}

enum Record {
    Address(IpAddr),
    Name(Name),
}

/// Answers at `address` until the returned task is dropped.
pub(super) fn serve(address: SocketAddr, control: ControlHandle) -> Result<AbortOnDropHandle<()>> {
    let socket = bind(address).map_err(|error| {
        anyhow!("cannot serve DNS at {address}: {error}; choose another --dns, or give --dns off")
    })?;
    Ok(AbortOnDropHandle::new(tokio::spawn(receive(Arc::new(socket), control))))
}

fn bind(address: SocketAddr) -> std::io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    // With this, a server such as dnsmasq can have the same port on all other addresses.
    socket.set_reuse_address(true)?;
    socket.set_freebind_v4(true)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

async fn receive(socket: Arc<UdpSocket>, control: ControlHandle) {
    let (mut waiting, mut buffer) = (JoinSet::new(), vec![0; MAX_QUERY_BYTES]);
    loop {
        let Ok((length, client)) = socket.recv_from(&mut buffer).await else { continue };
        while waiting.try_join_next().is_some() {}
        let query = Message::from_octets(buffer[..length].to_vec()).ok();
        let query = query.filter(|query| !query.header().qr() && waiting.len() < MAX_WAITING);
        let Some(query) = query else { continue };
        let (socket, control) = (socket.clone(), control.clone());
        waiting.spawn(async move {
            let outcome = match subject_of(&query) {
                Ok(subject) => {
                    let wants_ipv6 =
                        query.sole_question().is_ok_and(|it| it.qtype() == Rtype::AAAA);
                    look_up(subject, wants_ipv6, &control).await
                }
                Err(code) => Err(code),
            };
            socket.send_to(&response(&query, outcome)?, client).await.ok()
        });
    }
}

/// What a query asks about, or else the code that answers it. `NOERROR` answers with no record.
fn subject_of(query: &Message<Vec<u8>>) -> Result<Subject, Rcode> {
    if query.header().opcode() != Opcode::QUERY {
        return Err(Rcode::NOTIMP);
    }
    let question = query.sole_question().map_err(|_| Rcode::FORMERR)?;
    let labels = question.qname().iter_labels().filter(|label| !label.is_root());
    let labels: Vec<_> = labels.map(|label| label.as_slice().to_ascii_lowercase()).collect();
    let is = |label: &[u8], word: &str| label == word.as_bytes();
    match &labels[..] {
        _ if question.qclass() != Class::IN => Err(Rcode::REFUSED),
        [top] if is(top, Name::DOMAIN) => Err(Rcode::NOERROR),
        [name, top] if is(top, Name::DOMAIN) => {
            Name::from_bytes(name).map(Subject::Node).ok_or(Rcode::NXDOMAIN)
        }
        [.., top] if is(top, Name::DOMAIN) => Err(Rcode::NXDOMAIN),
        [d, c, b, a, second, top] if is(second, "in-addr") && is(top, "arpa") => {
            let address = Ipv4Addr::from_str(&String::from_utf8_lossy(
                &[a, b, c, d].map(|it| &it[..]).join(&b'.'),
            ));
            address.map(|it| Subject::Address(it.into())).map_err(|_| Rcode::REFUSED)
        }
        [nibbles @ .., second, top]
            if nibbles.len() == 32 && is(second, "ip6") && is(top, "arpa") =>
        {
            let digits = nibbles
                .iter()
                .rev()
                .map(|it| char::from(*it.first()?).to_digit(16).filter(|_| it.len() == 1));
            let number = digits
                .into_iter()
                .try_fold(0, |number: u128, it| Some(number << 4 | u128::from(it?)));
            number.map(|it| Subject::Address(Ipv6Addr::from_bits(it).into())).ok_or(Rcode::REFUSED)
        }
        _ => Err(Rcode::REFUSED),
    }
}

/// A name that the wanted family does not know is looked for in the other, because it would exist
/// for a resolver even without the wanted record.
async fn look_up(
    subject: Subject,
    wants_ipv6: bool,
    control: &ControlHandle,
) -> Result<Record, Rcode> {
    match subject {
        Subject::Node(name) => {
            let mut code = Rcode::SERVFAIL;
            for is_ipv6 in [wants_ipv6, !wants_ipv6] {
                let family = if is_ipv6 { Families::Ipv6 } else { Families::Ipv4 };
                let query = Query::new(Request::Resolve { name: name.clone() }, family);
                let Reply::Ok(node) = control.request(query).await else { continue };
                match serde_json::from_value::<NodeView<IpAddr>>(node) {
                    Ok(node) => return Ok(Record::Address(node.address)),
                    Err(_) => code = Rcode::NXDOMAIN,
                }
            }
            Err(code)
        }
        Subject::Address(address) => match control
            .request(Query::about(address, |address| Request::NameAt { address }))
            .await
        {
            Reply::Ok(name) => {
                serde_json::from_value(name).map(Record::Name).or(Err(Rcode::NXDOMAIN))
            }
            Reply::Error(_) => Err(Rcode::REFUSED),
        },
    }
}

/// A name that exists gets an empty answer for any type of record that it does not have.
fn response(query: &Message<Vec<u8>>, outcome: Result<Record, Rcode>) -> Option<Vec<u8>> {
    let code = *outcome.as_ref().err().unwrap_or(&Rcode::NOERROR);
    let mut answer = MessageBuilder::new_vec().start_answer(query, code).ok()?;
    answer.header_mut().set_aa(matches!(code, Rcode::NOERROR | Rcode::NXDOMAIN));
    if let Ok((record, question)) =
        outcome.and_then(|it| Ok((it, query.sole_question().or(Err(code))?)))
    {
        let owner = question.qname();
        match (record, question.qtype()) {
            (Record::Address(IpAddr::V4(address)), Rtype::A | Rtype::ANY) => {
                answer.push((owner, TTL, A::new(address))).ok()?;
            }
            (Record::Address(IpAddr::V6(address)), Rtype::AAAA | Rtype::ANY) => {
                answer.push((owner, TTL, Aaaa::new(address))).ok()?;
            }
            (Record::Name(name), Rtype::PTR | Rtype::ANY) => {
                let name = DomainName::vec_from_str(&format!("{name}.{}", Name::DOMAIN)).ok()?;
                answer.push((owner, TTL, Ptr::new(name))).ok()?;
            }
            _ => {}
        }
    }
    // A query with many questions must not draw an answer that is larger than itself by much.
    Some(answer.finish()).filter(|bytes| bytes.len() <= 512)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn query(name: &str, kind: Rtype) -> Message<Vec<u8>> {
        let mut query = MessageBuilder::new_vec().question();
        query.push((DomainName::vec_from_str(name).unwrap(), kind)).unwrap();
        query.into_message()
    }

    #[test]
    fn only_names_of_nodes_and_addresses_are_looked_up() {
        for (name, expected) in [
            ("Drone-7.MESH", Ok(Subject::Node("drone-7".parse().unwrap()))),
            ("9.0.77.10.in-addr.arpa", Ok(Subject::Address([10, 77, 0, 9].into()))),
            ("mesh", Err(Rcode::NOERROR)),
            ("a_b.mesh", Err(Rcode::NXDOMAIN)),
            ("a.b.mesh", Err(Rcode::NXDOMAIN)),
            ("a.mesh.example.org", Err(Rcode::REFUSED)),
            ("300.0.77.10.in-addr.arpa", Err(Rcode::REFUSED)),
            (".", Err(Rcode::REFUSED)),
        ] {
            assert_eq!(subject_of(&query(name, Rtype::A)), expected, "{name}");
        }
    }

    #[test]
    fn a_node_has_an_address_and_no_other_record() {
        for (kind, records) in [(Rtype::A, 1), (Rtype::AAAA, 0), (Rtype::MX, 0)] {
            let found = Ok(Record::Address([10, 77, 0, 9].into()));
            let answer = Message::from_octets(response(&query("a.mesh", kind), found).unwrap());
            let answer = answer.unwrap();
            assert!(answer.no_error());
            assert_eq!(answer.header_counts().ancount(), records);
            assert_eq!(answer.as_slice().ends_with(&[10, 77, 0, 9]), records == 1);
        }
    }

    proptest! {
        #[test]
        fn a_damaged_query_gets_a_small_response_or_none(
            changes in prop::collection::vec((any::<usize>(), any::<u8>()), 1..6),
            length in 0..30_usize,
        ) {
            let mut bytes = query("drone.mesh", Rtype::A).into_octets();
            for (at, byte) in changes {
                let at = at % bytes.len();
                bytes[at] = byte;
            }
            bytes.truncate(length);
            let Ok(query) = Message::from_octets(bytes) else { return Ok(()) };
            let outcome = subject_of(&query).map(|_| Record::Address(Ipv4Addr::LOCALHOST.into()));
            if let Some(bytes) = response(&query, outcome) {
                prop_assert!(bytes.len() <= 512 && Message::from_octets(bytes).unwrap().header().qr());
            }
        }
    }
}
