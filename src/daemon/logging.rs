//! The log, on standard error. A thread writes it, so that a reader that stalls cannot stop the
//! routing. Lines that do not fit in that thread's queue are dropped and counted.

use std::io::{self, IsTerminal};

use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use super::config::{Host, LogFormat, LogLevel};
use super::parts;

const QUEUED_LINES: usize = 1024;

type Boxed = Box<dyn Layer<Registry> + Send + Sync>;

/// A handle with which the level and the format of the log can be changed. Dropping it writes the
/// lines that still wait.
pub(super) struct Logging {
    handle: reload::Handle<Boxed, Registry>,
    writer: NonBlocking,
    _thread: WorkerGuard,
}

impl Logging {
    pub fn start(host: &Host) -> Logging {
        let builder = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES);
        let (writer, _thread) = builder.lossy(true).thread_name("log").finish(io::stderr());
        let (layer, handle) = reload::Layer::new(layer(host, writer.clone()));
        tracing_subscriber::registry().with(layer).try_init().ok();
        Logging { handle, writer, _thread }
    }

    pub fn change(&self, host: &Host) {
        self.handle.reload(layer(host, self.writer.clone())).ok();
    }

    pub fn dropped_lines(&self) -> u64 {
        self.writer.error_counter().dropped_lines() as u64
    }
}

fn layer(host: &Host, writer: NonBlocking) -> Boxed {
    let level = match host.log {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
        LogLevel::Trace => LevelFilter::TRACE,
    };
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let lines = fmt::layer().with_writer(writer).with_target(false).log_internal_errors(false);
    match host.log_format {
        LogFormat::Json if parts::JSON_LOG => {
            lines.json().flatten_event(true).and_then(level).boxed()
        }
        _ => lines.with_ansi(colour).and_then(level).boxed(),
    }
}
