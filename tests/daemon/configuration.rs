//! The configuration file, the flags over it, and its page in the manual.

use clap::{CommandFactory, Parser};
use manetd::daemon::config::{Arguments, Config, Source};
use manetd::daemon::control::command::Args;
use manetd::router::Protocol;

const MANUAL: &str = include_str!("../../docs/configuration.md");

fn load(file: impl AsRef<[u8]>, flags: &str) -> anyhow::Result<Config> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("manetd.toml");
    std::fs::write(&path, file)?;
    let start = ["manetd", "--config", path.to_str().unwrap()];
    Arguments::try_parse_from(start.into_iter().chain(flags.split_whitespace()))?.0.load()
}

fn complaint(file: &str) -> String {
    format!("{:#}", load(file, "").unwrap_err())
}

#[test]
fn flags_override_the_file_and_leave_the_rest() {
    let file = "interfaces = ['wl0', 'wl1']\nprefix = '10.77.0.0/16'\nprotocol = 'ftpc'\n\
                [battery]\nsource = 'mains'\ncapacity = 50\n[limits]\nttl_start = 3";
    let config = load(file, "--interface eth0 --protocol flrr --battery-percent 5").unwrap();
    assert_eq!(config.host.interfaces, ["eth0"]);
    assert_eq!(config.host.prefix, "10.77.0.0/16".parse().ok());
    assert_eq!((config.settings.protocol, config.settings.limits.ttl_start), (Protocol::Flrr, 3));
    let battery = config.battery.unwrap();
    assert_eq!((battery.supply.source, battery.model.capacity.0), (Source::Model, 50.0));
}

#[test]
fn a_file_from_windows_reads_the_same() {
    let file = "# réseau\nprotocol = 'aomdv'\n";
    let text = format!("\u{feff}{}", file.replace('\n', "\r\n"));
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(load(utf16, "").unwrap(), load(file, "").unwrap());
}

#[test]
fn each_mistake_is_named_with_its_line() {
    for (file, expected) in [
        ("\ninterface = ['wl0']", "line 2: unknown key `interface`; did you mean `interfaces`?"),
        ("\n\nprotocl = 'aodv'", "line 3: unknown key `protocl`; did you mean `protocol`?"),
        ("[batery]", "line 1: unknown key `batery`; did you mean `battery`?"),
        ("[battery]\ncapasity = 1", "line 2: unknown key `capasity`; did you mean `capacity`?"),
        ("[battery]\npercent = 120", "line 2: 120 is not a percentage"),
        ("\nbattery = 50", "line 2: `battery` is a table"),
        (
            "[timers]\n\nhello_interval = 1000",
            "line 3: invalid type: integer `1000`; give a duration",
        ),
        ("# r\u{fffd}seau\nstate_dir = '\u{fffd}'", "line 2: the text is not UTF-8"),
        ("log = 'info'\nlog = 'warn'", "line 2: duplicate key"),
        ("\nprefix = '10.77.0.0'", "line 2: "),
        ("version = 2\nnew_key = 1", "version 2; this manetd reads version 1"),
        ("[battery]\ncapacity = 0", "give joules above 0"),
        ("[battery]\nname = 'BAT0'", "give both or neither"),
        ("[gpsd]\nrange = -1", "give metres above 0"),
        ("prefix = '10.77.0.0/16'\nsubnet = '10.78.0.0/24'", "no part of 10.77.0.0/16"),
    ] {
        let complaint = complaint(file);
        assert!(complaint.contains(expected) && !complaint.contains('\n'), "{complaint}");
    }
}

/// The keys of a table, as the daemon lists them when it meets one that it does not know.
fn keys_of(table: &str) -> Vec<String> {
    let complaint = complaint(&format!("{table}zzzzzzzz = 0"));
    let keys = complaint.split_once("the keys here are ").map(|(_, keys)| keys.split(", "));
    keys.into_iter().flatten().map(str::to_owned).collect()
}

#[test]
fn the_manual_has_a_row_for_each_key_and_for_no_other() {
    let tables: Vec<_> =
        keys_of("").into_iter().filter(|key| !keys_of(&format!("{key}.")).is_empty()).collect();
    assert!(tables.contains(&"timers".into()));
    let rows_under = |heading: &str| {
        let section = MANUAL.split("\n## ").find(|section| section.starts_with(heading));
        let rows = section.unwrap_or_else(|| panic!("the manual has no section {heading}")).lines();
        let mut keys: Vec<_> =
            rows.filter_map(|row| Some(row.strip_prefix("| `")?.split_once('`')?.0)).collect();
        keys.sort();
        keys
    };
    let sorted = |mut keys: Vec<String>| {
        // The keys of IPv6 are listed in one sentence.
        keys.retain(|key| !(key.ends_with('6') && MANUAL.contains(&format!("{key}`"))));
        keys.sort();
        keys
    };
    let top = keys_of("").into_iter().filter(|key| !tables.contains(key)).collect();
    assert_eq!(rows_under("Top level"), sorted(top));
    for table in tables {
        // A key's second spelling stands in the row of its first.
        let mut keys = keys_of(&format!("{table}."));
        keys.retain(|key| !MANUAL.contains(&format!("You can also write it as `{key}`.")));
        assert_eq!(rows_under(&format!("`[{table}]`")), sorted(keys));
    }
}

#[test]
fn the_manuals_defaults_are_the_daemons() {
    let defaults = toml::Table::try_from(load("[battery]\n[gpsd]", "").unwrap()).unwrap();
    let mut checked = 0;
    for section in MANUAL.split("\n## `[").skip(1) {
        let table = section.split_once(']').unwrap().0;
        for row in section.lines().take_while(|line| !line.starts_with("## ")) {
            let cells: Vec<_> = row.split('|').map(str::trim).collect();
            let [_, key, default, ..] = cells[..] else { continue };
            if default.starts_with('`') && defaults[table].get(key.trim_matches('`')).is_some() {
                let line = format!("{table}.{key} = {default}").replace('`', "");
                let given = toml::Table::try_from(load(&line, "").unwrap()).unwrap();
                assert_eq!(given[table], defaults[table], "{line}");
                checked += 1;
            }
        }
    }
    assert!(checked > 40);
}

#[test]
fn the_manuals_examples_load() {
    let examples = MANUAL.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
    let configs: Vec<_> = examples.map(|example| load(example, "").unwrap()).collect();
    assert!(configs.len() > 1);
}

#[test]
fn the_manual_names_each_flag_and_command() {
    for flag in Arguments::command().get_arguments().filter_map(|flag| flag.get_long()) {
        assert!(MANUAL.contains(&format!("`--{flag}")), "--{flag}");
    }
    for command in Args::command().get_subcommands().map(|command| command.get_name()) {
        let page = include_str!("../../docs/manetctl.md");
        assert!(page.contains(&format!("| `{command}")), "{command}");
    }
}

#[test]
fn check_shows_derived_values_as_comments_and_its_output_loads_the_same() {
    let config = load("[policy]\nrepair = 'rfc'\n[timers]\nnext_hop_wait = '9ms'", "").unwrap();
    let text = config.to_toml().unwrap();
    for line in ["# salvage = true", "repair = \"rfc\"", "# delete_period = \"15s\"", "# paths = 3"]
    {
        assert!(text.lines().any(|it| it == line), "{line} in {text}");
    }
    assert_eq!(load(text, "").unwrap(), config);
}

#[test]
fn link_reports_are_off_unless_the_key_or_the_flag_asks_for_them() {
    let is_on = |file, flags| load(file, flags).unwrap().settings.link_reports;
    assert!(!is_on("", ""));
    assert!(is_on("link_reports = true", ""));
    assert!(is_on("link_reports = false", "--link-reports"));
}

#[test]
fn a_relative_path_starts_from_the_files_folder() {
    let host = load("key_file = 'keys'\nsocket = '/run/it'", "--state-dir here").unwrap().host;
    assert!(host.key_file.unwrap().starts_with(std::env::temp_dir()));
    assert_eq!((host.socket, host.state_dir), (Some("/run/it".into()), Some("here".into())));
}

#[test]
fn a_value_in_the_wrong_form_is_shown_the_right_one() {
    assert!(complaint("prefix = 10.77.0.0/16").ends_with("put text in quotes"));
    assert!(complaint("metrics = 'localhost:9654'").contains("127.0.0.1:"));
    assert!(complaint("[gateway]\nannounce = '0.0.0.0/0'").contains("[a, b]"));
    assert!(complaint("[limits]\nttl_start = 300").ends_with("from 0 to 255"));
}
