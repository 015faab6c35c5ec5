# A mesh of containers, written by `manetlab compose`. None of them is on a Docker network: a node
# has only wl0, and the container `medium` decides who hears it.
#
# To run a program on a node, add a service like this in compose.override.yaml:
#
#   services:
#     viewer:
#       image: IMAGE
#       network_mode: service:node-1
#       command: [ping, -c, "10", 10.77.0.2]

x-container: &container
  image: IMAGE
  network_mode: none
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["run:/run/manetd", ".:/lab:ro"]

x-health: &health
  interval: 5s
  timeout: 15s
  start_period: 30s

x-node: &node
  <<: *container
  cap_add: [NET_ADMIN, NET_RAW, NET_BIND_SERVICE, SYS_NICE]
  devices: [/dev/net/tun]
  depends_on: [medium]
  healthcheck: { <<: *health, test: [CMD, manetctl, status] }
  sysctls:
    net.ipv4.ip_forward: 1
    net.ipv4.conf.all.rp_filter: 0
    net.ipv4.conf.all.send_redirects: 0
    net.ipv4.conf.all.accept_redirects: 0
    net.ipv4.conf.default.rp_filter: 0
    net.ipv4.conf.default.send_redirects: 0
    net.ipv4.conf.default.accept_redirects: 0
    net.ipv4.conf.default.accept_local: 1

volumes:
  run:

services:
  medium:
    <<: *container
    cap_add: [NET_ADMIN, NET_RAW]
    command: [manetlab, container, medium, /lab/network.toml]
    healthcheck: { <<: *health, test: [CMD, manetlab, net, links] }
    # It has nothing to tidy: its bridge goes with its namespace.
    stop_signal: SIGKILL
