//! What it costs to step a moving world, and how that grows with nodes at one density.

use std::hint::black_box;
use std::time::Instant;

use anyhow::Result;
use manetd::lab::node::NodeId;
use manetd::lab::scenario::Plan;
use manetd::lab::world::World;

fn main() -> Result<()> {
    println!("900 s of random waypoint at 1 to 20 m/s, with a path query at every step");
    println!("nodes  link changes  seconds  cost of a node, against 50 nodes");
    let mut base = None;
    for nodes in [50, 500, 5000] {
        let side = 1000.0 * (nodes as f64 / 50.0).sqrt();
        let plan = Plan::from_toml(&format!(
            "version = 1\nnodes = {nodes}\nduration = 900\narea = [{side}, {side}]
            mobility = {{ model = 'random-waypoint', max_speed = 20, pause = 5 }}"
        ))?;
        let start = Instant::now();
        let (mut world, mut changes) = (World::new(&plan), 0);
        while let Some(now) = world.next_step() {
            changes += world.advance(now).links.len();
            black_box(world.path_exists(NodeId::from_index(0), NodeId::from_index(1)));
        }
        let seconds = start.elapsed().as_secs_f64();
        let each = seconds / nodes as f64;
        println!("{nodes:5}  {changes:12}  {seconds:7.3}  {:.2}", each / *base.get_or_insert(each));
    }
    Ok(())
}
