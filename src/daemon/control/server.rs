//! The daemon's end of the control socket. A client that stalls holds up only itself.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use futures_util::StreamExt;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::AsyncWriteExt;
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_util::codec::{FramedRead, LinesCodec};

use super::{Reply, Request};

/// Clients beyond these wait to be accepted.
const CLIENTS: usize = 64;
const LONGEST_REQUEST: usize = 4096;

/// A request, and where its answer goes.
pub type Question = (Request, oneshot::Sender<Reply<serde_json::Value>>);

/// Where other tasks bring their requests to the event loop.
#[derive(Clone)]
pub struct Desk(mpsc::Sender<Question>);

impl Desk {
    /// A desk, and the event loop's side of it.
    pub fn new() -> (Desk, mpsc::Receiver<Question>) {
        let (sender, receiver) = mpsc::channel(CLIENTS);
        (Desk(sender), receiver)
    }

    /// Waits for the event loop's answer.
    pub async fn ask(&self, request: Request) -> Reply<serde_json::Value> {
        let (reply, answer) = oneshot::channel();
        self.0.send((request, reply)).await.ok();
        answer.await.unwrap_or_else(|_| Reply::Error("the daemon is stopping".into()))
    }
}

/// The socket's file, which is removed when this is dropped.
pub struct Server(PathBuf);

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
        let server = Server(path.to_owned());
        // Nobody can connect before `listen`, so the wider mode is never of use.
        fs::set_permissions(path, Permissions::from_mode(0o660)).map_err(failure)?;
        socket.listen(CLIENTS as i32)?;
        tokio::spawn(accept(UnixListener::from_std(socket.into())?, desk));
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        fs::remove_file(&self.0).ok();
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

async fn accept(listener: UnixListener, desk: Desk) {
    let seats = Arc::new(Semaphore::new(CLIENTS));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let Ok((client, _)) = listener.accept().await else {
            // Out of descriptors, most likely. Trying again at once would spin.
            tokio::time::sleep(Duration::from_secs(1)).await;
            continue;
        };
        let desk = desk.clone();
        tokio::spawn(async move {
            serve(client, desk).await.ok();
            drop(seat);
        });
    }
}

async fn serve(mut client: UnixStream, desk: Desk) -> io::Result<()> {
    let (reader, mut writer) = client.split();
    let mut lines = FramedRead::new(reader, LinesCodec::new_with_max_length(LONGEST_REQUEST));
    while let Some(line) = lines.next().await {
        let request = line.map_err(anyhow::Error::from);
        let reply = match request.and_then(|line| Ok(serde_json::from_str(&line)?)) {
            Ok(request) => desk.ask(request).await,
            Err(error) => Reply::Error(format!("the daemon cannot read this request: {error}")),
        };
        writer.write_all((serde_json::to_string(&reply)? + "\n").as_bytes()).await?;
    }
    Ok(())
}
