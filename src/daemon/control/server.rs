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

use super::handle::{ConnectionLimit, ControlHandle};
use super::{Families, Query, Reply, Request};

const MAX_REQUEST_BYTES: usize = 4096;

/// The listening socket. Its file is removed when this is dropped.
pub(in crate::daemon) struct Server {
    path: PathBuf,
    task: Option<AbortOnDropHandle<()>>,
}

impl Server {
    /// Listens at `path`, for the owner and the group only.
    pub fn start(path: &Path, control: ControlHandle) -> Result<Server> {
        clear(path)?;
        let failure = |error: io::Error| {
            anyhow!("cannot listen at {}: {error}; choose another --socket", path.display())
        };
        let address = SockAddr::unix(path).map_err(failure)?;
        path.parent().map(fs::create_dir_all).transpose().map_err(failure)?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
        socket.bind(&address).map_err(failure)?;
        let mut server = Server { path: path.to_owned(), task: None };
        // Nobody can connect before `listen`, so the file's initial, wider mode does no harm.
        fs::set_permissions(path, Permissions::from_mode(0o660)).map_err(failure)?;
        socket.listen(libc::SOMAXCONN)?;
        let listener = UnixListener::from_std(socket.into())?;
        server.task = Some(AbortOnDropHandle::new(tokio::spawn(accept(listener, control))));
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}

/// Removes a socket that a killed daemon has left behind. Any other file at `path` is an error.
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

async fn accept(listener: UnixListener, control: ControlHandle) {
    let mut connections = ConnectionLimit::new(control.clone());
    loop {
        let client = listener.accept().await;
        connections.admit(client.map(|(client, _)| serve(client, control.clone()).map(drop))).await;
    }
}

async fn serve(mut client: UnixStream, control: ControlHandle) -> io::Result<()> {
    let (reader, mut writer) = client.split();
    let mut lines = FramedRead::new(reader, LinesCodec::new_with_max_length(MAX_REQUEST_BYTES));
    while let Some(line) = lines.next().await {
        let request = line.map_err(anyhow::Error::from);
        let reply = match request.and_then(|line| Ok(Query::parse(&line)?)) {
            Ok(Query { request: Request::Monitor, families, .. }) => {
                return stream_events(&mut writer, families, &control).await;
            }
            Ok(request) => control.request(request).await,
            Err(error) => Reply::Error(format!("the daemon cannot read this request: {error}")),
        };
        write_line(&mut writer, &reply).await?;
    }
    Ok(())
}

async fn stream_events(
    writer: &mut WriteHalf<'_>,
    families: Option<Families>,
    control: &ControlHandle,
) -> io::Result<()> {
    let mut monitor = control.monitor();
    write_line(writer, &Reply::Ok(())).await?;
    while let Some(report) = monitor.next().await {
        let families = families.unwrap_or(control.default_family().into());
        if report.news.version().is_none_or(|version| families.include(version)) {
            write_line(writer, &report).await?;
        }
    }
    Ok(())
}

async fn write_line(writer: &mut WriteHalf<'_>, value: &impl Serialize) -> io::Result<()> {
    writer.write_all((serde_json::to_string(value)? + "\n").as_bytes()).await
}
