//! Settings that contradict each other are refused with the reason.

use manetd::router::{Protocol, Settings};

#[test]
fn every_preset_is_sound_and_survives_a_round_trip() {
    for &protocol in Protocol::ALL {
        let settings = Settings::from(protocol);
        settings.validate().unwrap();
        assert_eq!(
            toml::from_str::<Settings>(&toml::to_string(&settings).unwrap()).unwrap(),
            settings
        );
    }
}

#[test]
fn the_derived_timers_are_those_of_the_rfc() {
    let settings = Settings::default();
    let derived = [
        settings.net_traversal_time(),
        settings.path_discovery_time(),
        settings.delete_period(),
        settings.timers.my_route_timeout(),
        settings.timers.next_hop_wait(),
    ];
    assert_eq!(derived.map(|time| time.as_millis()), [2800, 5600, 15_000, 6000, 50]);
}

#[test]
fn nonsense_is_refused_in_one_line_that_names_the_key() {
    for (protocol, line, reason) in [
        ("aodv", "policy.metric = 'energy-sill'", "nothing to choose from"),
        ("aodv", "policy.lifetime = 'rated'", "needs a fuzzy cost"),
        ("aodv", "policy.upkeep = 'spares'", "no spare to check"),
        ("aomdv", "policy.upkeep = 'all'", "rates nothing"),
        ("aodv", "policy.reply = 'flood'", "destination_only = true"),
        ("fusion", "policy.salvage = false", "salvage = true"),
        ("fusion", "policy.sensing = 'hello'", "hand_back"),
        ("aodv", "policy.metric = 'shiny'", "there is no metric"),
        ("aodv", "timers.hello_interval = '2s'", "timers.active_route_timeout (3s) must be longer"),
        ("aodv", "timers.hello_interval = '0s'", "from 1ms to 24h"),
        ("aodv", "timers.hello_interval = 1000", "with its unit"),
        ("aodv", "timers.delete_period = '4s'", "allows loops"),
        ("aodv", "timers.path_discovery_time = '1s'", "flooded twice"),
        ("aodv", "timers.jitter = '1s'", "timers.jitter"),
        ("aodv", "limits.ttl_increment = 0", "limits.ttl_increment is 0"),
        ("aodv", "limits.ttl_start = 99", "limits.net_diameter"),
        ("fmar", "rating.weights = { hops = 1, load = 1, energy = 1 }", "sum to 1"),
        ("fmar", "rating.max_lifetime = '1h'", "delete_period"),
        ("flrr", "repair.least_range = 900", "the shorter first"),
        ("flrr", "repair.gather = '5s'", "the rest of the path would expire"),
        ("olsr", "", "there is no protocol \"olsr\""),
    ] {
        let parsed =
            manetd::text::parse_toml::<Settings>(&format!("protocol = '{protocol}'\n{line}"));
        let error = parsed.and_then(|settings| settings.validate()).unwrap_err().to_string();
        assert!(error.contains(reason) && !error.contains('\n'), "{line}: {error}");
    }
}
