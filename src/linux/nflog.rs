//! The receiving end of nftables' `log group`.

use std::ffi::CStr;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};

use netlink_bindings::builtin::Nlmsghdr;
use netlink_bindings::nftables::Nfgenmsg;
use netlink_bindings::utils::{IterableChunks, align, push_header};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Socket, Type};

use super::neighbors::Mac;
use super::sockets::enlarge_buffers;

/// The packets that rules log to one group.
pub(super) struct Log(Socket, u16);

/// One logged packet.
#[derive(Default)]
pub(super) struct Record<'a> {
    /// The label of the rule that logged it.
    pub label: &'a CStr,
    /// The index of the interface that it came in on, unless it is the node's own.
    pub device: Option<u32>,
    /// Who sent the frame.
    pub mac: Option<Mac>,
    /// From the IP header on.
    pub packet: &'a [u8],
}

impl Log {
    /// Subscribes to the first `length` bytes of each packet in `group`.
    pub fn bind(group: u16, length: u32) -> io::Result<Log> {
        let protocol = Some(libc::NETLINK_NETFILTER.into());
        let mut socket = Socket::new(libc::AF_NETLINK.into(), Type::RAW.nonblocking(), protocol)?;
        enlarge_buffers(&socket)?;
        socket.send(&configuration(group, length, true))?;
        let mut reply = [0; 256];
        let length = socket.read(&mut reply)?;
        let code = reply[..length].get(Nlmsghdr::len()..).and_then(<[u8]>::first_chunk);
        match code.map_or(-libc::EPROTO, |code| i32::from_ne_bytes(*code)) {
            0 => Ok(Log(socket, group)),
            code => Err(io::Error::from_raw_os_error(-code)),
        }
    }

    /// Makes room for so many bytes of waiting records, if the process may. They take memory only
    /// while they wait.
    pub fn reserve(&self, bytes: usize) -> io::Result<()> {
        setsockopt(&self.0, sockopt::RcvBufForce, &bytes)
            .or_else(|_| self.0.set_recv_buffer_size(bytes))
    }

    /// Changes how many bytes of each packet are copied.
    pub fn set_length(&self, length: u32) -> io::Result<()> {
        self.0.send(&configuration(self.1, length, false)).map(drop)
    }

    /// The next record, if one waits. An empty one means that some were lost.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<Record<'a>> {
        let length = match (&self.0).read(buffer) {
            Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                return Some(Record::default());
            }
            result => result.ok()?,
        };
        let fields = buffer[..length].get(Nlmsghdr::len() + Nfgenmsg::len()..)?;
        let mut record = Record::default();
        for (header, value) in IterableChunks::new(fields) {
            match header.r#type.into() {
                libc::NFULA_PREFIX => record.label = CStr::from_bytes_until_nul(value).ok()?,
                libc::NFULA_IFINDEX_INDEV => {
                    record.device = value.try_into().ok().map(u32::from_be_bytes);
                }
                libc::NFULA_HWADDR => {
                    if let [0, 6, _, _, address @ ..] = value {
                        record.mac = address.first_chunk().copied();
                    }
                }
                libc::NFULA_PAYLOAD => record.packet = value,
                _ => {}
            }
        }
        Some(record)
    }
}

impl AsFd for Log {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// The message that configures a group. Only one that also `binds` to it is acknowledged.
fn configuration(group: u16, length: u32, binds: bool) -> Vec<u8> {
    let mut target = Nfgenmsg::new();
    target.set_res_id(group);
    let mut body = target.as_slice().to_vec();
    let mode = [&length.to_be_bytes()[..], &[libc::NFULNL_COPY_PACKET as u8, 0]].concat();
    let fields = [
        (libc::NFULA_CFG_CMD, &[libc::NFULNL_CFG_CMD_BIND as u8][..]),
        (libc::NFULA_CFG_MODE, &mode),
        // One record a datagram, sent at once.
        (libc::NFULA_CFG_QTHRESH, &1u32.to_be_bytes()),
    ];
    for (field, value) in fields.into_iter().skip(usize::from(!binds)) {
        push_header(&mut body, field as u16, value.len() as u16);
        body.extend_from_slice(value);
        align(&mut body);
    }
    let header = Nlmsghdr {
        len: (Nlmsghdr::len() + body.len()) as u32,
        r#type: (libc::NFNL_SUBSYS_ULOG << 8 | libc::NFULNL_MSG_CONFIG) as u16,
        flags: (libc::NLM_F_REQUEST | if binds { libc::NLM_F_ACK } else { 0 }) as u16,
        seq: 0,
        pid: 0,
    };
    [header.as_slice(), &body].concat()
}
