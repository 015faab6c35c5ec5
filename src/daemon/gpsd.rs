//! Positions from gpsd, in Earth-centred, Earth-fixed coordinates so that all nodes share a frame.

use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::StreamExt;
use serde::Deserialize;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};
use tokio_util::codec::{FramedRead, LinesCodec};
use tracing::{info, warn};

use super::config::Gpsd;
use super::control::Query;
use super::control::{Request, handle::ControlHandle};
use crate::motion::Motion;

const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true};\n";
const MAX_REPORT_BYTES: usize = 1 << 16;
/// A position is unknown when gpsd has reported none for this long.
const FIX_LIFETIME: Duration = Duration::from_secs(5);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const MAX_RETRY: Duration = Duration::from_secs(30);

/// WGS 84: the equator's radius in metres, and the square of the eccentricity.
const RADIUS: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_14e-3;

/// Passes each position to the daemon, and reconnects for as long as the daemon runs.
pub(super) async fn follow(gpsd: Gpsd, control: ControlHandle) {
    let mut follower = Follower { gpsd, control, wait: FIRST_RETRY, fix_until: None, height: 0.0 };
    loop {
        let Err(error) = follower.watch().await;
        follower.lose_fix().await;
        if follower.wait == FIRST_RETRY {
            warn!("no position from gpsd at {}: {error}; trying again", gpsd.address);
        }
        tokio::time::sleep(follower.wait).await;
        follower.wait = MAX_RETRY.min(2 * follower.wait);
    }
}

struct Follower {
    gpsd: Gpsd,
    control: ControlHandle,
    /// The time before the next attempt to connect.
    wait: Duration,
    /// Until when the position that the daemon was last given holds.
    fix_until: Option<Instant>,
    /// The last height that was measured, which a two-dimensional fix keeps.
    height: f64,
}

impl Follower {
    async fn watch(&mut self) -> Result<std::convert::Infallible> {
        let mut stream = TcpStream::connect(self.gpsd.address).await?;
        stream.write_all(WATCH).await?;
        let mut lines = FramedRead::new(stream, LinesCodec::new_with_max_length(MAX_REPORT_BYTES));
        loop {
            let expiry = sleep_until(self.fix_until.unwrap_or_else(Instant::now));
            let line = tokio::select! {
                line = lines.next() => line.context("it closed the connection")??,
                () = expiry, if self.fix_until.is_some() => {
                    self.lose_fix().await;
                    continue;
                }
            };
            match position_report(&line).map(|report| report.motion(&mut self.height)) {
                Some(Some(motion)) => self.take_fix(motion).await,
                Some(None) => self.lose_fix().await,
                None => {}
            }
        }
    }

    async fn take_fix(&mut self, motion: Motion) {
        self.wait = FIRST_RETRY;
        if self.fix_until.replace(Instant::now() + FIX_LIFETIME).is_none() {
            info!("gpsd at {} gives positions", self.gpsd.address);
        }
        self.control
            .request(Query::new(
                Request::SetPosition(Motion { range: self.gpsd.range, ..motion }),
                None,
            ))
            .await;
    }

    /// Without this, the daemon would carry the last position on at the last velocity.
    async fn lose_fix(&mut self) {
        if self.fix_until.take().is_some() {
            info!("gpsd at {} has no fix, so the position is unknown", self.gpsd.address);
            self.control.request(Query::new(Request::ClearPosition, None)).await;
        }
    }
}

/// A time-position-velocity report: degrees, metres and metres a second.
#[derive(Deserialize)]
struct Report {
    class: String,
    /// This is 2 or 3 when the receiver knows its position.
    mode: u8,
    lat: Option<f64>,
    lon: Option<f64>,
    #[serde(rename = "altHAE")]
    height: Option<f64>,
    /// The course, in degrees clockwise from north.
    track: Option<f64>,
    speed: Option<f64>,
    climb: Option<f64>,
}

fn position_report(line: &str) -> Option<Report> {
    serde_json::from_str::<Report>(line).ok().filter(|report| report.class == "TPV")
}

impl Report {
    /// The motion that it reports, if it has a fix. It takes or updates the last known `height`.
    fn motion(&self, height: &mut f64) -> Option<Motion> {
        let (lat, lon) = self.lat.zip(self.lon).filter(|_| self.mode >= 2)?;
        *height = self.height.filter(|_| self.mode >= 3).unwrap_or(*height);
        let (sin_lat, cos_lat) = lat.to_radians().sin_cos();
        let (sin_lon, cos_lon) = lon.to_radians().sin_cos();
        let east = [-sin_lon, cos_lon, 0.0];
        let north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat];
        let up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat];

        let normal = RADIUS / (1.0 - ECCENTRICITY_SQUARED * sin_lat * sin_lat).sqrt();
        let mut position = up.map(|part| part * (normal + *height));
        position[2] -= ECCENTRICITY_SQUARED * normal * sin_lat;

        let (speed, track) = self.speed.zip(self.track).unwrap_or_default();
        let (sin_track, cos_track) = track.to_radians().sin_cos();
        let velocity = std::array::from_fn(|axis| {
            speed * (sin_track * east[axis] + cos_track * north[axis])
                + self.climb.unwrap_or(0.0) * up[axis]
        });
        Some(Motion { position, velocity, range: None })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rounded(fields: &str) -> Option<[[i64; 3]; 2]> {
        let motion =
            position_report(&format!(r#"{{"class":"TPV",{fields}}}"#))?.motion(&mut 0.0)?;
        Some([motion.position, motion.velocity].map(|vector| vector.map(|x| x.round() as i64)))
    }

    #[test]
    fn fixes_land_on_the_ellipsoid() {
        let eastward = r#""mode":3,"lat":0,"lon":0,"altHAE":100,"track":90,"speed":7,"climb":2"#;
        assert_eq!(rounded(eastward), Some([[6_378_237, 0, 0], [2, 7, 0]]));
        let northward = r#""mode":2,"lat":0,"lon":90,"track":0,"speed":5"#;
        assert_eq!(rounded(northward), Some([[0, 6_378_137, 0], [0, 0, 5]]));
        assert_eq!(rounded(r#""mode":2,"lat":90,"lon":0"#), Some([[0, 0, 6_356_752], [0; 3]]));
    }

    #[test]
    fn a_report_with_no_fix_is_no_position() {
        assert_eq!(rounded(r#""mode":1,"lat":1,"lon":2"#), None);
        assert_eq!(rounded(r#""mode":3"#), None);
    }
}
