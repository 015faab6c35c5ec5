//! Routes that spare weak batteries.

use crate::support::{Mesh, require, wait_for};
use crate::{TWO_WAYS, way, with_each};

#[test]
fn traffic_takes_the_longer_way_round_weak_batteries() {
    require!(Namespaces);
    let [plain, others @ ..] = with_each(["aodv", "ftpc", "raodv-energy", "fmar"], |protocol| {
        let levels = [("a", "5"), ("b", "5"), ("x", "100"), ("y", "100"), ("z", "100")];
        let mesh = levels.into_iter().fold(Mesh::new(TWO_WAYS), |mesh, (relay, percent)| {
            mesh.flags(relay, &["--battery-percent", percent])
        });
        let net = mesh.protocol(protocol).start();
        let stream = net.stream("s", "d").rate(50).start();
        // Long enough for the spares to have been checked.
        stream.await_more(150);
        (way(&net, "s", "d"), stream.stop().lost())
    });
    assert_eq!(plain.0, "s-a-b-d");
    assert_eq!(others.each_ref().map(|(way, lost)| (way.as_str(), *lost)), [("s-x-y-z-d", 0); 3]);
}

/// The relay r has a battery for some 12 s of this traffic. The other way appears once r is in use.
#[test]
fn fmar_enhanced_leaves_a_draining_relay_before_it_dies() {
    require!(Namespaces);
    let [plain, fmar, enhanced] = with_each(["aodv", "fmar", "fmar-enhanced"], |protocol| {
        let mesh = Mesh::new("s-r-d x-y").config_of("r", "battery.capacity = 2.8");
        let mut net = mesh.protocol(protocol).start();
        let stream = net.stream("s", "d").start();
        stream.await_more(20);
        net.restore("s", "x");
        net.restore("y", "d");
        wait_for("traffic to leave r", || way(&net, "s", "d") == "s-x-y-d");
        let is_dead = net.ctl("r", "battery")["percent"] == 0.0;
        stream.await_more(100);
        (is_dead, stream.stop().lost() > 0)
    });
    assert_eq!([plain, fmar, enhanced], [(true, true), (true, true), (false, false)]);
}
