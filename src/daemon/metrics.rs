//! Prometheus metrics over HTTP: the answers of the control socket, in OpenMetrics text.

use std::net::{IpAddr, Shutdown, SocketAddr};
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use hyper::header::CONTENT_TYPE;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;
use serde::de::DeserializeOwned;
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::task::AbortOnDropHandle;

use super::control::handle::{ConnectionLimit, ControlHandle};
use super::control::{Families, Query, Reply, Request, Status};
use crate::router::Stats;
use crate::router::view::{GatewayView, NeighborView};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// How long a connection may last.
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
const BACKLOG: i32 = 128;
/// The smallest buffer that hyper accepts.
const BUFFER_BYTES: usize = 8192;
/// The fields of [`Stats`] that are gauges. All others are counters.
const GAUGES: [&str; 2] = ["packets_waiting", "salvage_bytes"];

type Labels = Vec<(&'static str, String)>;
type Gauges = Family<Labels, Gauge<f64, AtomicU64>>;

/// The server of the metrics. It listens until it is dropped.
pub(super) struct Metrics {
    pub address: SocketAddr,
    socket: Socket,
    _task: AbortOnDropHandle<()>,
}

impl Metrics {
    /// Listens at `address`. If that `may_come_later`, no interface needs to have it yet.
    pub fn serve(
        address: SocketAddr,
        may_come_later: bool,
        control: ControlHandle,
    ) -> Result<Metrics> {
        let socket = listen(address, may_come_later).map_err(|error| {
            anyhow!("cannot serve metrics at {address}: {error}; choose another --metrics")
        })?;
        let listener = TcpListener::from_std(socket.try_clone()?.into())?;
        let _task = AbortOnDropHandle::new(tokio::spawn(accept(listener, control)));
        Ok(Metrics { address, socket, _task })
    }

    /// Stops listening, so that another socket can take the port, or starts again.
    pub fn set_listening(&self, listens: bool) {
        _ = if listens {
            self.socket.listen(BACKLOG)
        } else {
            self.socket.shutdown(Shutdown::Read)
        };
    }
}

fn listen(address: SocketAddr, may_come_later: bool) -> std::io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    socket.set_freebind_v4(may_come_later)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

async fn accept(listener: TcpListener, control: ControlHandle) {
    let mut connections = ConnectionLimit::new(control.clone());
    loop {
        let client = listener.accept().await;
        connections.admit(client.map(|(client, _)| serve_client(client, control.clone()))).await;
    }
}

async fn serve_client(client: TcpStream, control: ControlHandle) {
    let control = &control;
    let service = service_fn(|request: hyper::Request<_>| async move {
        let (status, kind, body) = match request.uri().path() {
            "/metrics" => match page(control).await {
                Ok(page) => (StatusCode::OK, OPEN_METRICS, page),
                Err(error) => (StatusCode::SERVICE_UNAVAILABLE, "text/plain", format!("{error}\n")),
            },
            _ => (StatusCode::NOT_FOUND, "text/plain", "The metrics are at /metrics.\n".into()),
        };
        Response::builder().status(status).header(CONTENT_TYPE, kind).body(body)
    });
    let connection = (http1::Builder::new().keep_alive(false).max_buf_size(BUFFER_BYTES))
        .serve_connection(TokioIo::new(client), service);
    tokio::time::timeout(CONNECTION_TIMEOUT, connection).await.ok();
}

async fn query<T: DeserializeOwned>(control: &ControlHandle, request: Request) -> Result<T> {
    match control.request(Query::new(request, Families::All)).await {
        Reply::Ok(answer) => Ok(serde_json::from_value(answer)?),
        Reply::Error(cause) => bail!(cause),
    }
}

async fn page(control: &ControlHandle) -> Result<String> {
    let mut registry = Registry::with_prefix("manetd");
    let status: Status<IpAddr> = query(control, Request::Status).await?;
    add_status(&mut registry, &status);
    add_stats(&mut registry, &query(control, Request::Stats).await?)?;
    add_neighbors(
        &mut registry,
        &query::<Vec<_>>(control, Request::Neighbors).await?,
        &status.interfaces,
    );
    add_gateways(&mut registry, &query::<Vec<_>>(control, Request::Gateways).await?);
    let mut page = String::new();
    encode(&mut page, &registry)?;
    Ok(page)
}

fn add_status(registry: &mut Registry, status: &Status<IpAddr>) {
    let facts = [
        ("version", status.version.clone()),
        ("protocol", status.protocol.to_string()),
        ("address", status.address.to_string()),
    ];
    registry.register("node", "What runs", Info::new(facts));
    registry.register(
        "failures",
        "Calls that the system refused",
        ConstCounter::new(status.failures),
    );
    let (routes6, neighbors6) = status.ipv6.as_ref().map_or((0, 0), |it| (it.routes, it.neighbors));
    let battery = status.battery;
    for (name, help, value) in [
        ("uptime_seconds", "The time since the start", Some(status.uptime_seconds)),
        ("routes", "The destinations in the table", Some((status.routes + routes6) as f64)),
        ("neighbors", "The neighbours known", Some((status.neighbors + neighbors6) as f64)),
        ("battery_ratio", "The share that is left", battery.percent.map(|it| it.fraction())),
        ("battery_watts", "How fast it drains", battery.rate_watts.map(|it| it.0)),
        ("battery_residual_seconds", "How long it lasts", battery.residual_seconds),
    ] {
        value.inspect(|&value| registry.register(name, help, ConstGauge::new(value)));
    }
}

fn add_stats(registry: &mut Registry, stats: &Stats) -> Result<()> {
    let serde_json::Value::Object(fields) = serde_json::to_value(stats)? else { return Ok(()) };
    for (name, value) in fields {
        let help = format!("`{name}` of manetctl stats");
        match value.as_u64() {
            Some(level) if GAUGES.contains(&&*name) => {
                registry.register(name, help, ConstGauge::new(level as f64));
            }
            Some(count) => registry.register(name, help, ConstCounter::new(count)),
            None => {
                let by_kind = Family::<Labels, Counter>::default();
                for (kind, count) in value.as_object().into_iter().flatten() {
                    let labels = vec![("kind", kind.clone())];
                    by_kind.get_or_create(&labels).inc_by(count.as_u64().unwrap_or(0));
                }
                registry.register(format!("messages_{name}"), help, by_kind);
            }
        }
    }
    Ok(())
}

fn add_neighbors(
    registry: &mut Registry,
    neighbors: &[NeighborView<IpAddr>],
    interfaces: &[String],
) {
    let (round_trip, loss) = (Gauges::default(), Gauges::default());
    for neighbor in neighbors {
        let Some(millis) = neighbor.round_trip_ms else { continue };
        let labels = vec![
            ("neighbor", neighbor.address.to_string()),
            (
                "interface",
                interfaces.get(usize::from(neighbor.interface.0)).cloned().unwrap_or_default(),
            ),
        ];
        round_trip.get_or_create(&labels).set(millis / 1e3);
        loss.get_or_create(&labels).set(neighbor.loss_percent / 100.0);
    }
    registry.register("link_round_trip_seconds", "The smoothed round trip of a link", round_trip);
    registry.register("link_loss_ratio", "The share of packets that a link loses", loss);
}

fn add_gateways(registry: &mut Registry, gateways: &[GatewayView<IpAddr>]) {
    let chosen = Gauges::default();
    for view in gateways {
        let labels =
            vec![("prefix", view.prefix.to_string()), ("gateway", view.gateway.to_string())];
        chosen.get_or_create(&labels).set(u8::from(view.chosen).into());
    }
    registry.register("gateway_chosen", "Whether a prefix is reached through a gateway", chosen);
}
