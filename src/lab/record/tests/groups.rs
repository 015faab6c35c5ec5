//! The same square, with a flow from 1 to a group. Node 4 is a member throughout, and node 3 from
//! 2 s to 4 s.

use super::*;

const GROUP: &str = "flow = [{ from = 1, group = '239.1.1.1' }]
    join = [{ group = '239.1.1.1', nodes = 4 }, { group = '239.1.1.1', nodes = 3, at = 2, until = 4 }]";

impl Story {
    /// Each of `relays` transmits a datagram of 100 bytes to all in range.
    fn relay(&mut self, time: u64, number: u32, relays: &[usize]) -> &mut Story {
        let packet = udp(1, [239, 1, 1, 1], TTL, port(0), &stamp(number).payload(100));
        for &relay in relays {
            self.0.frame(at(time), Frame { from: node(relay), to: None, packet: &packet });
        }
        self
    }

    fn read(&mut self, time: u64, number: u32, member: usize, hops: u8) -> &mut Story {
        self.0.received(at(time), node(member), &stamp(number).payload(100), Some(TTL + 1 - hops));
        self
    }
}

#[test]
fn a_datagram_is_owed_to_each_member_of_the_moment_and_its_frames_count_once() {
    let mut story = Story::with(GROUP);
    story.send(1000, 0).relay(1000, 0, &[1, 2]).read(1002, 0, 4, 2).read(2001, 0, 3, 1);
    story.send(2100, 1).relay(2100, 1, &[1, 2]).read(2102, 1, 4, 2).read(2103, 1, 4, 2);
    story.send(2500, 2).relay(2500, 2, &[1, 3]).read(2502, 2, 4, 2).read(2502, 2, 3, 1);
    story.set(3000, (1, 3), false);
    story.set(3000, (3, 4), false);
    story.send(3500, 3).relay(3500, 3, &[1, 2]).read(3502, 3, 4, 2);
    story.send(4000, 4).relay(4000, 4, &[1, 2]).read(4002, 4, 4, 2).read(4002, 4, 2, 1);
    let figures = [
        ("sent", 8.0),
        ("delivery", 75.0),
        ("delivery_min", 33.333333),
        ("path_existed", 87.5),
        ("duplicates", 12.5),
        ("hops", 1.833333),
        ("join_latency", 502.0),
        ("transmissions", 10.0),
        ("transmissions_per_delivered", 1.666667),
        ("control_packets", 0.0),
    ];
    let measured = story.expect(&figures, &["breaks", "repair_delay"]);
    let keys = ["sent", "delivered", "delivery_with_path", "throughput"];
    let receivers = measured.receivers.iter();
    let seen: Vec<_> = receivers.map(|one| (one.node, keys.map(|key| one.metrics[key]))).collect();
    assert_eq!(seen, [(node(3), [3.0, 1.0, 50.0, 0.4]), (node(4), [5.0, 5.0, 100.0, 0.4])]);
}

#[test]
fn the_replay_shows_the_links_that_brought_a_datagram_to_relays_and_members() {
    let mut story = Story::with(GROUP);
    story.send(450, 0).relay(450, 0, &[1, 2]);
    let replay = story.0.finish().replay.unwrap();
    assert_eq!(replay.scenes[5].routes, [(0, node(1), node(2)), (0, node(2), node(4))]);
}
