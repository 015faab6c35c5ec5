//! `manetlab compose`: describes a scenario's network as containers.

use std::fs;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::shape::Shape;
use super::site::Record;
use crate::cli;
use crate::daemon::config::{BatteryConfig, Config};
use crate::ip::Version;
use crate::lab::net::process::for_node;
use crate::lab::net::{MAX_NODES, Wiring};
use crate::lab::node::NodeId;
use crate::lab::notation::Links;
use crate::lab::scenario::{self, Contender, Plan};
use crate::lab::world::World;
use crate::time::Time;

/// All but the nodes. `IMAGE` stands for the image's name.
const PREAMBLE: &str = include_str!("compose.yaml");

const IPV6_SYSCTLS: &str = "    net.ipv6.conf.all.forwarding: 1
    net.ipv6.conf.all.disable_ipv6: 0
    net.ipv6.conf.default.disable_ipv6: 0
    net.ipv6.conf.default.accept_redirects: 0
";

/// The arguments of `manetlab compose`.
#[derive(clap::Args)]
#[command(mut_arg("scenario", |it| it.help(
    "A scenario (TOML), a movement or topology file, or a number of nodes for a grid"
)))]
#[command(mut_arg("protocol", |it| it.value_name("NAME").help("The preset that the nodes run")))]
#[command(mut_args(|flag| {
    super::hide_unless(flag, &["protocol", "seed", "range", "duration", "set", "out", "image"])
}))]
pub struct Args {
    #[command(flatten)]
    scenario: scenario::Args,
    /// Where to write. No file is overwritten
    #[arg(long, value_name = "DIR", default_value = "mesh")]
    out: PathBuf,
    /// The image that docker/image.sh has built
    #[arg(long, value_name = "NAME", default_value = "manetd")]
    image: String,
}

/// Writes the compose file, and beside it the files that the containers read.
pub fn run(Args { scenario, out, image }: Args) -> Result<()> {
    let plan = &first_plan(scenario)?;
    let (nodes, name) = (plan.nodes.len(), &plan.protocols[0]);
    Wiring { nodes, ..Wiring::default() }.check()?;
    ensure!(
        plan.channel.is_none(),
        "containers have only the ideal medium; take [channel] out, or use `manetlab run`"
    );
    let Some(Contender::Manetd(settings)) = plan.program(name)? else {
        bail!("the image holds only manetd, not {name}; give a preset with --protocol");
    };

    let mut world = World::new(plan);
    world.advance(Time::ZERO);
    let links = Links(world.links().map(|(link, _)| link).collect());
    let mut compose = PREAMBLE.replace("IMAGE", &serde_json::to_string(&image)?);
    let mut record = Record::new(nodes, plan.overhearing, links);
    record.ipv6 = plan.family == Version::V6;
    if record.ipv6 {
        compose = compose.replace("  sysctls:\n", &format!("  sysctls:\n{IPV6_SYSCTLS}"));
    }
    let mut files = vec![
        ("network.toml".to_owned(), toml::to_string(&record)?),
        ("scenario.toml".to_owned(), plan.to_toml()?),
    ];
    for (id, node) in NodeId::all(nodes).zip(&plan.nodes) {
        let battery = node.battery.map(|it| BatteryConfig::modelled(it.model, it.level));
        let config =
            for_node(Config { settings: (*settings).clone(), battery, ..Config::default() });
        files.push((format!("node-{id}.toml"), toml::to_string(&config)?));
        compose += &format!(
            "\n  node-{id}:  # {}\n    <<: *node\n    \
             command: [manetlab, container, node, \"{id}\", /lab/node-{id}.toml]\n",
            record.address(id)
        );
    }
    files.push(("compose.yaml".into(), compose));

    let folder = out.display();
    if let Some((name, _)) = files.iter().find(|(name, _)| out.join(name).exists()) {
        bail!("{folder} already has a {name}; remove it, or give another --out");
    }
    let write = |(name, text)| fs::write(out.join(name), text);
    (fs::create_dir_all(&out).and_then(|()| files.into_iter().try_for_each(write)))
        .with_context(|| format!("cannot write in {folder}"))?;
    cli::print(format!("Wrote {folder}/compose.yaml: {nodes} nodes that run {name}."))
}

fn first_plan(mut args: scenario::Args) -> Result<Plan> {
    let count = args.scenario.to_str().and_then(|text| text.parse::<usize>().ok());
    let grid = tempfile::Builder::new().suffix(".toml").tempfile()?;
    if let Some(count) = count.filter(|_| !args.scenario.exists()) {
        ensure!(
            (2..=MAX_NODES).contains(&count),
            "a network has 2 to {MAX_NODES} nodes, not {count}"
        );
        let links = String::from(Shape::Grid.links(count, 0));
        fs::write(&grid, format!("version = 1\nlinks = '{links}'"))?;
        args.scenario = grid.path().into();
    }
    Ok(args.load()?.points.swap_remove(0).plans.swap_remove(0))
}
