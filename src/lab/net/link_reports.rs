//! Tells real daemons of the frames that their radios could not deliver.

use std::io;
use std::path::PathBuf;
use std::sync::mpsc::{self, SyncSender};

use crate::daemon::control::Client;
use crate::lab::link::Link;

/// The reports that may wait for a slow daemon. Further ones are dropped.
const BACKLOG: usize = 1024;

/// The handle on a thread of its own, so that no daemon can hold the channel up.
pub struct LinkReports(SyncSender<Link>);

impl LinkReports {
    /// Starts the thread, given each node's control socket. It ends when this is dropped.
    pub fn start(sockets: Vec<PathBuf>) -> io::Result<LinkReports> {
        let (sender, failures) = mpsc::sync_channel::<Link>(BACKLOG);
        std::thread::Builder::new().name("link reports".into()).spawn(move || {
            for Link { from, to } in failures {
                // A node may run no manetd, or none just now. Then nobody is there to tell.
                let client = Client::connect(&sockets[from.index()]);
                let Ok(mut client) = client.map(Client::for_all_families) else { continue };
                // The daemon refuses the address of a family that it does not route.
                for address in [to.address().into(), to.address6().into()] {
                    client.report_link_failure(address).ok();
                }
            }
        })?;
        Ok(LinkReports(sender))
    }

    /// Reports that a frame over `link` has failed its last try.
    pub fn tell(&self, link: Link) {
        self.0.try_send(link).ok();
    }
}
