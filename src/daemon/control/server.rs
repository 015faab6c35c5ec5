//! The daemon's end of the control socket. A client that stalls holds up only itself.

use std::collections::VecDeque;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use futures_util::{FutureExt, StreamExt};
use serde::Serialize;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::AsyncWriteExt;
use tokio::net::unix::WriteHalf;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::broadcast::{self, error::RecvError};
use tokio::sync::{mpsc, oneshot};
use tokio_util::codec::{FramedRead, LinesCodec};
use tokio_util::task::AbortOnDropHandle;

use super::{Reply, Report, Request};
use crate::router::News;

const CLIENTS: usize = 64;
/// The events that wait for a slow monitor.
const BACKLOG: usize = 256;
const LONGEST_REQUEST: usize = 4096;

/// A request, and where its answer goes.
pub type Question = (Request, oneshot::Sender<Reply<serde_json::Value>>);

/// Where other tasks bring their requests to the event loop.
#[derive(Clone)]
pub struct Desk {
    questions: mpsc::Sender<Question>,
    news: broadcast::Sender<Report>,
}

impl Desk {
    /// A desk, and the event loop's side of it.
    pub fn new() -> (Desk, mpsc::Receiver<Question>) {
        let (questions, receiver) = mpsc::channel(CLIENTS);
        (Desk { questions, news: broadcast::Sender::new(BACKLOG) }, receiver)
    }

    /// Whether any client monitors the daemon.
    pub fn is_watched(&self) -> bool {
        self.news.receiver_count() > 0
    }

    /// Tells them of an event.
    pub fn publish(&self, news: News) {
        self.news.send(Report::now(news)).ok();
    }

    /// Waits for the event loop's answer.
    pub async fn ask(&self, request: Request) -> Reply<serde_json::Value> {
        let (reply, answer) = oneshot::channel();
        self.questions.send((request, reply)).await.ok();
        answer.await.unwrap_or_else(|_| Reply::Error("the daemon is stopping".into()))
    }
}

/// The socket's file, which is removed when this is dropped.
pub struct Server {
    path: PathBuf,
    task: Option<AbortOnDropHandle<()>>,
}

impl Server {
    /// Listens at `path`, for the owner and the group only.
    pub fn start(path: &Path, desk: Desk) -> Result<Server> {
        clear(path)?;
        let failure = |error: io::Error| {
            anyhow!("cannot listen at {}: {error}; choose another --socket", path.display())
        };
        let address = SockAddr::unix(path).map_err(failure)?;
        path.parent().map(fs::create_dir_all).transpose().map_err(failure)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        socket.bind(&address).map_err(failure)?;
        let mut server = Server { path: path.to_owned(), task: None };
        // Nobody can connect before `listen`, so the wider mode is never of use.
        fs::set_permissions(path, Permissions::from_mode(0o660)).map_err(failure)?;
        socket.listen(CLIENTS as i32)?;
        let listener = UnixListener::from_std(socket.into())?;
        server.task = Some(AbortOnDropHandle::new(tokio::spawn(accept(listener, desk))));
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}

/// Removes the socket of a daemon that was killed, and nothing else.
fn clear(path: &Path) -> Result<()> {
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    let name = path.display();
    ensure!(file.file_type().is_socket(), "{name} is not a socket; choose another --socket");
    let connection = std::os::unix::net::UnixStream::connect(path);
    ensure!(
        connection.is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused),
        "another daemon listens at {name}; stop it, or choose another --socket"
    );
    fs::remove_file(path)
        .map_err(|error| anyhow!("cannot remove {name}: {error}; choose another --socket"))
}

/// The clients being served. When there are too many, the one that came first has to go, so that
/// clients that hang lock nobody out.
#[derive(Default)]
pub struct Seats(VecDeque<AbortOnDropHandle<()>>);

impl Seats {
    /// Serves a client that was accepted.
    pub async fn admit(&mut self, client: io::Result<impl Future<Output = ()> + Send + 'static>) {
        let Ok(client) = client else {
            // Out of descriptors, most likely. Trying again at once would spin.
            return tokio::time::sleep(Duration::from_secs(1)).await;
        };
        self.0.retain(|task| !task.is_finished());
        if self.0.len() >= CLIENTS {
            self.0.pop_front();
        }
        self.0.push_back(AbortOnDropHandle::new(tokio::spawn(client)));
        tokio::task::yield_now().await;
    }
}

async fn accept(listener: UnixListener, desk: Desk) {
    let mut seats = Seats::default();
    loop {
        let client = listener.accept().await;
        seats.admit(client.map(|(client, _)| serve(client, desk.clone()).map(drop))).await;
    }
}

async fn serve(mut client: UnixStream, desk: Desk) -> io::Result<()> {
    let (reader, mut writer) = client.split();
    let mut lines = FramedRead::new(reader, LinesCodec::new_with_max_length(LONGEST_REQUEST));
    while let Some(line) = lines.next().await {
        let request = line.map_err(anyhow::Error::from);
        let reply = match request.and_then(|line| Ok(serde_json::from_str(&line)?)) {
            Ok(Request::Monitor) => return tell_news(&mut writer, desk.news.subscribe()).await,
            Ok(request) => desk.ask(request).await,
            Err(error) => Reply::Error(format!("the daemon cannot read this request: {error}")),
        };
        write_line(&mut writer, &reply).await?;
    }
    Ok(())
}

/// A client that reads too slowly is told how much it has missed.
async fn tell_news(
    writer: &mut WriteHalf<'_>,
    mut news: broadcast::Receiver<Report>,
) -> io::Result<()> {
    write_line(writer, &Reply::Ok(())).await?;
    loop {
        let report = match news.recv().await {
            Ok(report) => report,
            Err(RecvError::Lagged(count)) => Report::now(News::Missed { count }),
            Err(RecvError::Closed) => return Ok(()),
        };
        write_line(writer, &report).await?;
    }
}

async fn write_line(writer: &mut WriteHalf<'_>, value: &impl Serialize) -> io::Result<()> {
    writer.write_all((serde_json::to_string(value)? + "\n").as_bytes()).await
}
