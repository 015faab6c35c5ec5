//! The asking end of the control socket.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;

use super::{BatteryView, Families, Query, Reloaded, Reply, Report, Request, Status};
use crate::energy::Percent;
use crate::ip::Address;
use crate::motion::Motion;
use crate::router::view::{Explanation, GatewayView, GroupView, NeighborView, NodeView, RouteView};
use crate::router::{Name, Stats};

/// How long a daemon may take to answer.
const PATIENCE: Duration = Duration::from_secs(10);

/// One blocking connection to a daemon, good for any number of requests. It asks about IPv4, until
/// [`for_families`](Client::for_families) gives it another type of address.
#[derive(Debug)]
pub struct Client<A = Ipv4Addr>(BufReader<UnixStream>, Option<Families>, PhantomData<A>);

impl Client {
    /// Connects to the daemon that listens at `socket`.
    pub fn connect(socket: &Path) -> Result<Client> {
        let name = socket.display();
        let stream = UnixStream::connect(socket).map_err(|error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                anyhow!("no daemon listens at {name}; start manetd, give its --socket, or enter its namespace with `ip netns exec`")
            }
            ErrorKind::PermissionDenied => {
                anyhow!("this user may not open {name}; use sudo, or join the socket's group")
            }
            _ => anyhow!("cannot open {name}: {error}; check --socket"),
        })?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Client(BufReader::new(stream), None, PhantomData))
    }
}

impl<A: Address> Client<A> {
    /// The same connection for other families, whose addresses must fit the type `B`.
    pub fn for_families<B: Address>(self, families: Families) -> Client<B> {
        Client(self.0, Some(families), PhantomData)
    }

    /// The same connection for all that the daemon routes.
    pub fn for_all_families(self) -> Client<IpAddr> {
        self.for_families(Families::All)
    }

    /// The daemon at a glance. It answers only once the kernel is set up.
    pub fn status(&mut self) -> Result<Status<A>> {
        self.ask(&Request::Status)
    }

    /// Every destination in the table, with its paths.
    pub fn routes(&mut self) -> Result<Vec<RouteView<A>>> {
        self.ask(&Request::Routes)
    }

    /// The nodes that it hears.
    pub fn neighbors(&mut self) -> Result<Vec<NeighborView<A>>> {
        self.ask(&Request::Neighbors)
    }

    /// Every node of the mesh. The daemon asks them, which takes a few seconds.
    pub fn nodes(&mut self) -> Result<Vec<NodeView<A>>> {
        self.ask(&Request::Nodes)
    }

    /// The node with this name, or `None` if no node answers to it.
    pub fn resolve(&mut self, name: Name) -> Result<Option<NodeView<A>>> {
        self.ask(&Request::Resolve { name })
    }

    /// The name of the node at an address, if the daemon knows it without asking the mesh.
    pub fn name_at(&mut self, address: A) -> Result<Option<Name>> {
        self.send(Query::about(address.to_ip(), |address| Request::NameAt { address }))
    }

    /// The multicast groups, with their sources and routes.
    pub fn groups(&mut self) -> Result<Vec<GroupView<A>>> {
        self.ask(&Request::Groups)
    }

    /// The ways out of the mesh.
    pub fn gateways(&mut self) -> Result<Vec<GatewayView<A>>> {
        self.ask(&Request::Gateways)
    }

    /// Makes the daemon read its configuration and its keys again.
    pub fn reload(&mut self) -> Result<Reloaded> {
        self.ask(&Request::Reload)
    }

    /// The events from now on, until the daemon stops.
    pub fn monitor(mut self) -> Result<impl Iterator<Item = Result<Report<A>>>> {
        self.ask::<()>(&Request::Monitor)?;
        self.0.get_ref().set_read_timeout(None)?;
        Ok(self.0.lines().map(|line| Ok(serde_json::from_str(&line?)?)))
    }

    /// The same events as lines of JSON, on a stream that never makes its reader wait.
    #[cfg(feature = "lab")]
    pub(crate) fn monitor_unblocked(mut self) -> Result<BufReader<UnixStream>> {
        self.ask::<()>(&Request::Monitor)?;
        self.0.get_ref().set_nonblocking(true)?;
        Ok(self.0)
    }

    /// The router's counters.
    pub fn stats(&mut self) -> Result<Stats> {
        self.ask(&Request::Stats)
    }

    /// Why packets for `destination` go the way they do.
    pub fn explain(&mut self, destination: A) -> Result<Explanation<A>> {
        self.send(Query::about(destination.to_ip(), |destination| Request::Explain { destination }))
    }

    /// What powers the node.
    pub fn battery(&mut self) -> Result<BatteryView> {
        self.ask(&Request::Battery)
    }

    /// Charges or empties a modelled battery. A node on mains gets one.
    pub fn set_battery(&mut self, percent: Percent) -> Result<BatteryView> {
        self.ask(&Request::SetBattery { percent })
    }

    /// Where the node was last told that it is.
    pub fn position(&mut self) -> Result<Option<Motion>> {
        self.ask(&Request::Position)
    }

    /// Tells the node where it is and how it moves.
    pub fn set_position(&mut self, motion: Motion) -> Result<Motion> {
        self.ask(&Request::SetPosition(motion))
    }

    /// Tells the node that its position is no longer known.
    pub fn clear_position(&mut self) -> Result<()> {
        self.ask(&Request::ClearPosition)
    }

    /// Tells the node that its link layer could not deliver a frame to `neighbor`.
    pub fn report_link_failure(&mut self, neighbor: A) -> Result<()> {
        self.send(Query::about(neighbor.to_ip(), |neighbor| Request::LinkFailure { neighbor }))
    }

    fn ask<T: DeserializeOwned>(&mut self, request: &Request) -> Result<T> {
        self.send(Query::new(request.clone(), self.1))
    }

    fn send<T: DeserializeOwned>(&mut self, query: Query) -> Result<T> {
        let line = self.exchange(query.to_line()?).map_err(|error| {
            // An answer that came late would pass for that of the next request.
            self.0.get_ref().shutdown(std::net::Shutdown::Both).ok();
            match error.kind() {
                ErrorKind::WouldBlock => anyhow!("the daemon does not answer; is it stopped?"),
                _ => anyhow!("the daemon hung up: {error}; see its log"),
            }
        })?;
        let reply = serde_json::from_str(&line);
        match reply.context("manetd is of another version, and its answer cannot be read")? {
            Reply::Ok(answer) => Ok(answer),
            Reply::Error(cause) => bail!(cause),
        }
    }

    fn exchange(&mut self, request: String) -> io::Result<String> {
        self.0.get_mut().write_all(request.as_bytes())?;
        let mut line = String::new();
        match self.0.read_line(&mut line)? {
            0 => Err(ErrorKind::UnexpectedEof.into()),
            _ => Ok(line),
        }
    }
}
