//! Route discovery: requests, replies, and the packets that wait for them.
//!
//! Start at `originate`, where a discovery begins, and follow its RREQ through the table below.
//! [`Discovery`] holds the state. A rule returns the RREPs that it wants sent as values.
//!
//! | file | rules | RFC 3561 |
//! |---|---|---|
//! | `originate` | starting, retrying and ending a discovery | 6.3 |
//! | `backoff`, `search/` | the expanding ring, and the back-off of retries | 6.3, 6.4 |
//! | `priority` | the order of requests under the rate limit | 6.3 |
//! | `buffer`, `pacing` | the packets that wait for a route, and their release | 6.3 |
//! | `request` | receiving an RREQ, and suppressing its duplicates | 6.5 |
//! | `relay` | rebroadcasting an RREQ | 6.5 |
//! | `answer` | generating RREPs, as the destination or as an intermediate node | 6.6 |
//! | `reply` | receiving and forwarding an RREP | 6.7 |
//! | `reverse`, `reply_style/` | R-AODV's flooded reply, and when it is used | |
//! | `check` | path checks, which keep backup paths alive and ratings fresh | |
//! | `refresh` | a second flood for a route that stays in use | |
//! | `stale`, `conflict` | an address that another node had before, or has too | 6.1 |

mod answer;
mod backoff;
mod buffer;
mod check;
mod conflict;
mod originate;
mod pace;
mod pacing;
mod priority;
mod refresh;
mod relay;
mod reply;
mod reply_style;
mod request;
mod reverse;
mod search;
mod stale;
mod state;
#[cfg(test)]
mod tests;

pub use conflict::{Conflicts, Twin};
pub use originate::DiscoveryEvent;
pub use request::RequestOutcome;
pub use state::Discovery;
