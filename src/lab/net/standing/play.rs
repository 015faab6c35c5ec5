//! Plays a scenario on the standing network while its user sends the traffic.

use anyhow::{Result, ensure};
use tokio::signal::unix::{SignalKind, signal};

use super::air::Air;
use super::player::Player;
use super::site::Site;
use crate::cli;
use crate::lab::link::Link;
use crate::lab::net::clock::Clock;
use crate::lab::scenario::{self, Plan};
use crate::lab::world::{NodeEvent, Step, World};
use crate::time::Time;

/// Plays the scenario's first plan until its end or a signal. Then the links are as they were,
/// and the daemons that it killed run again.
pub fn play(site: &Site, args: &scenario::Args) -> Result<()> {
    ensure!(
        args.protocol.is_empty() && args.flows.is_empty() && args.traffic.is_none(),
        "a standing network keeps its protocol, and the traffic is yours; leave those flags out"
    );
    let mut air = Air::open(site)?;
    let scenario = args.load_on(site.record.nodes, &Vec::from_iter(air.links()?))?;
    let plan = &scenario.points[0].plans[0];
    check_medium(site, plan)?;
    let (mut player, mut world) = (Player::new(site, plan, air)?, World::new(plan));
    cli::print(format!("Playing {} for {:?}. Ctrl-C ends it early.", plan.name, plan.duration))?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(play_until_signal(plan, &mut player, &mut world));
    player.put_back(&world).and(outcome)?;
    cli::print("The links are as they were.")
}

/// Refuses a plan whose medium the network does not have. One that names none takes the network's.
fn check_medium(site: &Site, plan: &Plan) -> Result<()> {
    ensure!(
        plan.channel.is_none() || plan.channel == site.record.channel,
        "the scenario's [channel] is not the network's; start the network with the same settings \
         in --channel and --channel-set, or take the table out"
    );
    let mut world = World::new(plan);
    while let Some(now) = world.next_step().filter(|_| site.record.channel.is_some()) {
        ensure!(
            world.advance(now).links.iter().all(|(_, it)| it.is_none_or(|it| it.rate.is_none())),
            "all links of the network's 802.11 channel share one rate; take `rate` out of the \
             scenario, or start the network without --channel"
        );
    }
    Ok(())
}

async fn play_until_signal(plan: &Plan, player: &mut Player<'_>, world: &mut World) -> Result<()> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = signal(SignalKind::hangup())?;
    let clock = Clock::start();
    while let Some(due) = world.next_step().filter(|_| !player.site.is_gone()) {
        tokio::select! {
            () = tokio::time::sleep_until(clock.instant(due).into()) => {}
            _ = interrupt.recv() => break,
            _ = terminate.recv() => break,
            _ = hangup.recv() => break,
        }
        let now = clock.now();
        let step = world.advance(now);
        narrate(plan, now, &step, due == Time::ZERO)?;
        player.step(now, &step, world)?;
    }
    Ok(())
}

/// Prints what happens to nodes, and to links unless movement changes them all the time.
fn narrate(plan: &Plan, now: Time, step: &Step, is_first: bool) -> Result<()> {
    let links = step.links.iter().filter(|_| !is_first && plan.links.is_some());
    let links = links.map(|(Link { from, to }, state)| {
        format!("link {from}>{to} {}", if state.is_some() { "up" } else { "down" })
    });
    let nodes = step.nodes.iter().map(|(node, event)| match event {
        NodeEvent::Kill => format!("node {node} killed"),
        NodeEvent::Restart => format!("node {node} restarted"),
        NodeEvent::Battery(level) => format!("node {node} battery {}%", level.value()),
    });
    let events: Vec<_> = nodes.chain(links).collect();
    if events.is_empty() {
        Ok(())
    } else {
        cli::print(format!("{:7.1} s  {}", now.as_secs_f64(), events.join(", ")))
    }
}
