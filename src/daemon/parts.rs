//! The parts that a build for a small device may leave out. Code behind a constant that is false
//! is still compiled and checked, and then dropped by the linker.

use anyhow::{Result, ensure};

use super::config::{Config, LogFormat};

/// Naming the firewall rule that drops relayed packets. `manetctl doctor` can always do that.
pub(super) const DIAGNOSIS: bool = !cfg!(feature = "no-diagnosis");
pub(super) const DNS: bool = !cfg!(feature = "no-dns");
pub(super) const GPSD: bool = !cfg!(feature = "no-gpsd");
pub(super) const IPV6: bool = !cfg!(feature = "no-ipv6");
pub(super) const JSON_LOG: bool = !cfg!(feature = "no-json-log");
pub(super) const METRICS: bool = !cfg!(feature = "no-metrics");

/// Refuses a configuration that asks for a part which this build lacks.
pub(super) fn check(Config { host, settings, .. }: &Config) -> Result<()> {
    for (is_built, is_wanted, setting, feature) in [
        (DNS, settings.dns.is_some_and(|it| it.0.is_some()), "dns", "no-dns"),
        (GPSD, host.gpsd.is_some(), "gpsd", "no-gpsd"),
        (IPV6, settings.prefix6.is_some(), "of the IPv6 prefix", "no-ipv6"),
        (JSON_LOG, host.log_format == LogFormat::Json, "log_format", "no-json-log"),
        (METRICS, host.metrics.is_some(), "metrics", "no-metrics"),
    ] {
        ensure!(
            is_built || !is_wanted,
            "this manetd was built with the feature {feature}; remove the setting {setting}, or \
             use a full build"
        );
    }
    Ok(())
}
