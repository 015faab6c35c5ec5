//! The daemon's end of the control socket. A client that stalls holds up only itself.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use futures_util::{FutureExt, StreamExt};
use serde::Serialize;
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::AsyncWriteExt;
use tokio::net::unix::WriteHalf;
use tokio::net::{UnixListener, UnixStream};
use tokio_util::codec::{FramedRead, LinesCodec};
use tokio_util::task::AbortOnDropHandle;

use super::desk::{Desk, Seats};
use super::{Reply, Request};

const LONGEST_REQUEST: usize = 4096;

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
        socket.listen(libc::SOMAXCONN)?;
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

async fn accept(listener: UnixListener, desk: Desk) {
    let mut seats = Seats::new(desk.clone());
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
            Ok(Request::Monitor) => return tell_news(&mut writer, &desk).await,
            Ok(request) => desk.ask(request).await,
            Err(error) => Reply::Error(format!("the daemon cannot read this request: {error}")),
        };
        write_line(&mut writer, &reply).await?;
    }
    Ok(())
}

async fn tell_news(writer: &mut WriteHalf<'_>, desk: &Desk) -> io::Result<()> {
    let mut monitor = desk.monitor();
    write_line(writer, &Reply::Ok(())).await?;
    while let Some(report) = monitor.next().await {
        write_line(writer, &report).await?;
    }
    Ok(())
}

async fn write_line(writer: &mut WriteHalf<'_>, value: &impl Serialize) -> io::Result<()> {
    writer.write_all((serde_json::to_string(value)? + "\n").as_bytes()).await
}
