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
fn acknowledgements_can_be_configured_under_both_spellings() {
    let [released, plain] = [("receipts", "receipt"), ("acks", "ack")].map(|(value, key)| {
        let lines = format!("policy.sensing = '{value}'\ntimers.{key}_interval = '35ms'");
        crate::net::tuned(Protocol::Aomdv, &lines)
    });
    assert_eq!(released, plain);
    assert_eq!((plain.acknowledges_data(), plain.timers.ack_interval().as_millis()), (true, 35));
}

#[test]
fn a_shorter_route_timeout_alone_suits_every_preset() {
    for &protocol in Protocol::ALL {
        let settings = crate::net::tuned(protocol, "timers.active_route_timeout = '2.5s'");
        assert!(settings.delete_period().as_millis() >= 12_500, "{protocol}");
    }
}

#[test]
fn nonsense_is_refused_in_one_line_that_names_the_key() {
    for (protocol, line, reason) in [
        ("aomdv", "policy.sensing = 'reports'", "set salvage = false"),
        ("aodv", "policy.metric = 'energy-sill'", "nothing to choose from"),
        ("aodv", "policy.lifetime = 'rated'", "needs a fuzzy cost"),
        ("aodv", "policy.upkeep = 'spares'", "no backup path to check"),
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
        ("fmar", "rating.max_lifetime = '1h'\ntimers.delete_period = '1m'", "delete_period"),
        ("fmar", "multicast.range = '10.0.0.0/8'", "is not multicast"),
        ("fmar", "multicast.range = '224.0.0.251'", "link-local"),
        ("fmar", "multicast.range = '239.1.0.0/8'", "host bits"),
        ("fmar", "multicast.patience = '2s'", "longer than multicast.interval"),
        ("fmar", "multicast.receivers = 500", "from 1 to 128"),
        ("fmar", "multicast.group = [{ address = '225.1.1.1', mode = 'both' }]", "outside"),
        (
            "fmar",
            "multicast.group = [{ address = '239.1.1.1', mode = 'both', dscp = [1] }]",
            "layers",
        ),
        (
            "fmar",
            "multicast.group = [{ address = '239.1.1.1', mode = 'layers', dscp = [64] }]",
            "63",
        ),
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
