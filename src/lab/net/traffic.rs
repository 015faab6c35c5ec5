//! The flows of a plan, through ordinary sockets on their nodes.

use std::net::{self, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use futures_util::future::try_join_all;
use futures_util::stream::FuturesUnordered;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::yield_now;
use tokio::time::{sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use super::log::Log;
use super::member::Member;
use super::{INTERFACE, Namespace};
use crate::ip::Version;
use crate::lab::node::{NodeId, address_for};
use crate::lab::record::{self, Stamp};
use crate::lab::scenario::{Flow, Group, Plan, Target, Traffic};

/// What a TCP flow writes at a time. Each write crosses the whole path before it returns.
static CHUNK: [u8; 16 << 10] = [0; _];

/// The pause before a TCP flow connects again.
const RETRY: Duration = Duration::from_secs(1);

/// The sockets of one flow.
pub struct Endpoint {
    index: usize,
    flow: Flow,
    family: Version,
    ends: Ends,
    /// Stops the sender before its time. The receivers go on.
    pub stop: CancellationToken,
}

enum Ends {
    Datagrams { sender: net::UdpSocket, receiver: net::UdpSocket, to: NodeId },
    Group { sender: net::UdpSocket, members: Vec<Member> },
    Stream { sender: Namespace, receiver: net::TcpListener, bytes: Option<u64> },
}

impl Endpoint {
    /// Opens the sockets of the plan's flow at `index`, given the namespace of each node.
    pub fn bind(
        plan: &Plan,
        index: usize,
        namespace: impl Fn(NodeId) -> Result<Namespace>,
    ) -> Result<Endpoint> {
        let ends =
            Ends::bind(index, plan, namespace).context("cannot open the sockets of a flow")?;
        let (flow, family) = (plan.flows[index], plan.family);
        Ok(Endpoint { index, flow, family, ends, stop: CancellationToken::new() })
    }
}

/// Sends and receives for each endpoint that comes, until the senders of `endpoints` are dropped.
pub fn carry(log: &Log, mut endpoints: UnboundedReceiver<Endpoint>) -> Result<()> {
    let mut flows = FuturesUnordered::new();
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        loop {
            tokio::select! {
                Some(outcome) = flows.next() => outcome?,
                new = endpoints.recv() => {
                    let Some(Endpoint { index, flow, family, ends, stop }) = new else {
                        return Ok(());
                    };
                    flows.push(Carrier { index, flow, family, stop, log }.carry(ends));
                }
            }
        }
    })
}

impl Ends {
    fn bind(
        index: usize,
        plan: &Plan,
        namespace: impl Fn(NodeId) -> Result<Namespace>,
    ) -> Result<Ends> {
        let flow = &plan.flows[index];
        let from = namespace(flow.from)?;
        let open = || from.enter(|| open_sender(flow, plan.family));
        Ok(match (flow.to, flow.traffic) {
            (Target::Node(to), Traffic::Tcp { bytes }) => {
                let receiver = namespace(to)?
                    .enter(|| net::TcpListener::bind(destination(index, flow, plan.family)))?;
                Ends::Stream { sender: from.clone(), receiver, bytes }
            }
            (Target::Node(to), _) => {
                let receiver = namespace(to)?
                    .enter(|| net::UdpSocket::bind(destination(index, flow, plan.family)))?;
                Ends::Datagrams { sender: open()?, receiver, to }
            }
            (Target::Group(Group(group)), _) => {
                let members = plan.receivers(flow).into_iter().map(|(node, stays)| {
                    Member::bind(
                        &namespace(node)?,
                        (address_for(group, plan.family), record::port(index)),
                        node,
                        stays,
                    )
                });
                Ends::Group { sender: open()?, members: members.collect::<Result<_>>()? }
            }
        })
    }
}

fn open_sender(flow: &Flow, family: Version) -> std::io::Result<net::UdpSocket> {
    let socket = net::UdpSocket::bind((address_for(flow.from.address(), family), 0))?;
    if family == Version::V6 {
        let options = SockRef::from(&socket);
        options.set_multicast_hops_v6(record::TTL.into())?;
        options.set_multicast_if_v6(nix::net::if_::if_nametoindex(INTERFACE)?)?;
        options.set_tclass_v6(u32::from(flow.dscp()) << 2)?;
        return Ok(socket);
    }
    socket.set_multicast_ttl_v4(record::TTL.into())?;
    SockRef::from(&socket).set_multicast_if_v4(&flow.from.address())?;
    SockRef::from(&socket).set_tos_v4(u32::from(flow.dscp()) << 2)?;
    Ok(socket)
}

fn destination(index: usize, flow: &Flow, family: Version) -> SocketAddr {
    (address_for(flow.to.address(), family), record::port(index)).into()
}

/// Both ends of one flow.
struct Carrier<'a> {
    index: usize,
    flow: Flow,
    family: Version,
    stop: CancellationToken,
    log: &'a Log,
}

impl Carrier<'_> {
    async fn carry(self, ends: Ends) -> Result<()> {
        match ends {
            Ends::Datagrams { sender, receiver, to } => {
                let (sender, receiver) = (register(sender)?, register(receiver)?);
                tokio::try_join!(
                    self.send_datagrams(&sender),
                    self.receive_datagrams(&sender, self.flow.from),
                    self.receive_datagrams(&receiver, to),
                )?;
            }
            Ends::Group { sender, members } => {
                let sender = register(sender)?;
                let members = try_join_all(members.into_iter().map(|one| one.listen(self.log)));
                tokio::try_join!(self.send_datagrams(&sender), members)?;
            }
            Ends::Stream { sender, receiver, bytes } => {
                receiver.set_nonblocking(true)?;
                let receiver = TcpListener::from_std(receiver)?;
                tokio::try_join!(self.send_stream(&sender, bytes), self.receive_streams(receiver))?;
            }
        }
        Ok(())
    }

    async fn send_datagrams(&self, socket: &UdpSocket) -> Result<()> {
        for (due, number) in self.flow.departures().zip(0..) {
            if self.stop.run_until_cancelled(self.log.wait_until(due)).await.is_none() {
                break;
            }
            let stamp = Stamp { flow: self.index, number, response: false };
            self.send(socket, stamp, destination(self.index, &self.flow, self.family));
        }
        Ok(())
    }

    /// A datagram that the kernel refuses, for want of a route or of room, is sent and lost.
    fn send(&self, socket: &UdpSocket, stamp: Stamp, to: SocketAddr) {
        self.log.observer().sent(self.log.clock.now(), stamp);
        let payload = stamp.payload(self.flow.size(stamp.response));
        SockRef::from(socket).send_to(&payload, &to.into()).ok();
    }

    async fn receive_datagrams(&self, socket: &UdpSocket, node: NodeId) -> Result<()> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let (length, sender) = socket.recv_from(&mut buffer).await?;
            let asked =
                self.log.observer().received(self.log.clock.now(), node, &buffer[..length], None);
            if let Some(stamp) = asked {
                self.send(socket, stamp, sender);
            }
        }
    }

    /// Writes from the flow's start to its stop, and connects again when a connection fails.
    async fn send_stream(&self, namespace: &Namespace, bytes: Option<u64>) -> Result<()> {
        let mut left = bytes.unwrap_or(u64::MAX);
        self.log.wait_until(self.flow.start).await;
        let attempts = async {
            loop {
                let socket = namespace.enter(if self.family == Version::V4 {
                    TcpSocket::new_v4
                } else {
                    TcpSocket::new_v6
                })?;
                // Closing then resets, so nothing is sent after the stop or holds the namespace.
                socket.set_zero_linger()?;
                if let Ok(stream) =
                    socket.connect(destination(self.index, &self.flow, self.family)).await
                {
                    write(stream, &mut left).await.ok();
                }
                sleep(RETRY).await;
            }
        };
        let attempts = timeout_at(self.log.clock.instant(self.flow.stop).into(), attempts);
        self.stop.run_until_cancelled(attempts).await.and_then(Result::ok).unwrap_or(Ok(()))
    }

    /// Reads the newest connection.
    async fn receive_streams(&self, listener: TcpListener) -> Result<()> {
        let mut stream = listener.accept().await?.0;
        loop {
            stream = tokio::select! {
                newer = listener.accept() => newer?.0,
                _ = self.read(stream) => listener.accept().await?.0,
            };
        }
    }

    async fn read(&self, mut stream: TcpStream) -> std::io::Result<()> {
        let mut buffer = vec![0; 1 << 16];
        stream.set_zero_linger()?;
        while let length @ 1.. = stream.read(&mut buffer).await? {
            self.log.observer().streamed(self.log.clock.now(), self.index, length);
            yield_now().await;
        }
        Ok(())
    }
}

/// Hands a socket to the runtime.
pub fn register(socket: net::UdpSocket) -> std::io::Result<UdpSocket> {
    socket.set_nonblocking(true)?;
    // A daemon lets go of all that it buffered at once.
    SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
    UdpSocket::from_std(socket)
}

/// Writes what is `left`, and then keeps the connection open for it to drain.
async fn write(mut stream: TcpStream, left: &mut u64) -> std::io::Result<()> {
    while *left > 0 {
        *left -= stream.write(&CHUNK[..(*left).min(CHUNK.len() as u64) as usize]).await? as u64;
        yield_now().await;
    }
    std::future::pending().await
}
