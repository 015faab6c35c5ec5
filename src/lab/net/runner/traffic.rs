//! The flows of a plan, through ordinary sockets on their nodes.

use std::net::{self, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use futures_util::future::try_join_all;
use futures_util::stream::FuturesUnordered;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UdpSocket};
use tokio::sync::oneshot;
use tokio::task::yield_now;
use tokio::time::{sleep, timeout_at};

use super::Log;
use super::member::Member;
use crate::lab::net::{Namespace, Network};
use crate::lab::node::NodeId;
use crate::lab::record::{self, Stamp};
use crate::lab::scenario::{Flow, Group, Plan, Target, Traffic};

/// What a TCP flow writes at a time. Each write crosses the whole path before it returns.
static CHUNK: [u8; 16 << 10] = [0; _];

/// The pause before a TCP flow connects again.
const RETRY: Duration = Duration::from_secs(1);

/// The sockets of every flow, bound before the clock starts.
pub struct Endpoints(Vec<(Flow, Ends)>);

enum Ends {
    Datagrams { sender: net::UdpSocket, receiver: net::UdpSocket, to: NodeId },
    Group { sender: net::UdpSocket, members: Vec<Member> },
    Stream { sender: Namespace, receiver: net::TcpListener, bytes: Option<u64> },
}

impl Endpoints {
    /// Opens the sockets.
    pub fn bind(plan: &Plan, network: &Network) -> Result<Endpoints> {
        let flows = plan.flows.iter().enumerate();
        let ends = flows.map(|(index, flow)| Ok((*flow, Ends::bind(index, plan, network)?)));
        ends.collect::<Result<_>>().map(Endpoints).context("cannot open the sockets of a flow")
    }

    /// Sends and receives until `end` resolves.
    pub fn carry(self, log: &Log, end: oneshot::Receiver<()>) -> Result<()> {
        let flows = self.0.into_iter().enumerate();
        let flows = flows.map(|(index, (flow, ends))| Carrier { index, flow, log }.carry(ends));
        let flows: FuturesUnordered<_> = flows.collect();
        tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async move {
            tokio::select! {
                Err(failure) = flows.try_collect::<()>() => Err(failure),
                _ = end => Ok(()),
            }
        })
    }
}

impl Ends {
    fn bind(index: usize, plan: &Plan, network: &Network) -> Result<Ends> {
        let flow = &plan.flows[index];
        let from = network.node(flow.from);
        let open = || from.enter(|| open_sender(flow));
        Ok(match (flow.to, flow.traffic) {
            (Target::Node(to), Traffic::Tcp { bytes }) => {
                let receiver =
                    network.node(to).enter(|| net::TcpListener::bind(destination(index, flow)))?;
                Ends::Stream { sender: from.clone(), receiver, bytes }
            }
            (Target::Node(to), _) => {
                let receiver =
                    network.node(to).enter(|| net::UdpSocket::bind(destination(index, flow)))?;
                Ends::Datagrams { sender: open()?, receiver, to }
            }
            (Target::Group(Group(group)), _) => {
                let members = plan.receivers(flow).into_iter().map(|(node, stays)| {
                    Member::bind(network.node(node), (group, record::port(index)), node, stays)
                });
                Ends::Group { sender: open()?, members: members.collect::<Result<_>>()? }
            }
        })
    }
}

fn open_sender(flow: &Flow) -> std::io::Result<net::UdpSocket> {
    let socket = net::UdpSocket::bind((flow.from.address(), 0))?;
    socket.set_multicast_ttl_v4(record::TTL.into())?;
    SockRef::from(&socket).set_multicast_if_v4(&flow.from.address())?;
    SockRef::from(&socket).set_tos_v4(u32::from(flow.dscp()) << 2)?;
    Ok(socket)
}

fn destination(index: usize, flow: &Flow) -> SocketAddr {
    (flow.to.address(), record::port(index)).into()
}

/// Both ends of one flow.
struct Carrier<'a> {
    index: usize,
    flow: Flow,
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
            self.log.wait_until(due).await;
            let stamp = Stamp { flow: self.index, number, response: false };
            self.send(socket, stamp, destination(self.index, &self.flow));
        }
        Ok(())
    }

    /// A datagram that the kernel refuses, for want of a route or of room, is sent and lost.
    fn send(&self, socket: &UdpSocket, stamp: Stamp, to: SocketAddr) {
        self.log.recorder().sent(self.log.clock.now(), stamp);
        let payload = stamp.payload(self.flow.size(stamp.response));
        SockRef::from(socket).send_to(&payload, &to.into()).ok();
    }

    async fn receive_datagrams(&self, socket: &UdpSocket, node: NodeId) -> Result<()> {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let (length, sender) = socket.recv_from(&mut buffer).await?;
            let asked =
                self.log.recorder().received(self.log.clock.now(), node, &buffer[..length], None);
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
                let socket = namespace.enter(TcpSocket::new_v4)?;
                // Closing then resets, so nothing is sent after the stop or holds the namespace.
                socket.set_zero_linger()?;
                if let Ok(stream) = socket.connect(destination(self.index, &self.flow)).await {
                    write(stream, &mut left).await.ok();
                }
                sleep(RETRY).await;
            }
        };
        timeout_at(self.log.clock.instant(self.flow.stop).into(), attempts).await.unwrap_or(Ok(()))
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
            self.log.recorder().streamed(self.log.clock.now(), self.index, length);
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
