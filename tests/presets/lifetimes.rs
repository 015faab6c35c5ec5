//! FMAR's fuzzy lifetimes.

use crate::support::{Mesh, require, wait_for};
use crate::{explain, with_each};

/// From s, `near` is two hops away. `far` is four; `weak` and `busy` are two, behind a relay with a
/// weak battery and one that hears a hundred HELLOs a second.
#[test]
fn lifetimes_fall_with_hops_control_load_and_low_energy() {
    require!(Namespaces);
    let [plain, rated] = with_each(["aodv", "fmar"], |protocol| {
        let net = Mesh::new("s-a-near s-b-c-e-far s-w-weak s-r-busy r-noisy")
            .protocol(protocol)
            .flags("w", &["--battery-percent", "1"])
            .config_of("noisy", "timers.hello_interval = '10ms'")
            .start();
        let _noise = net.stream("noisy", "r").rate(10).start();
        let hellos = || net.ctl("r", "stats")["received"]["hello"].as_u64().unwrap();
        wait_for("r to be busy", || hellos() >= 300);
        ["near", "far", "weak", "busy"].map(|destination| {
            assert_eq!(net.stream("s", destination).count(1).run().lost(), 0);
            let path = explain(&net, "s", destination).route.paths.remove(0);
            (path.rated_lifetime_ms, path.lifetime_ms)
        })
    });
    assert!(plain.iter().all(|&(rated, left)| rated.is_none() && left <= 6000), "{plain:?}");

    let [near, others @ ..] = rated.map(|(rated, _)| rated.unwrap());
    assert!(others.iter().all(|&lifetime| lifetime + 200 < near), "{rated:?}");
    // Traffic is sampled twice a second, and a route gets that much more.
    assert!(rated.iter().all(|&(rated, left)| (6001..=rated.unwrap() + 500).contains(&left)));
}
