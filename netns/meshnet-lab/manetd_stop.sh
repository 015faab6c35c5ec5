#!/bin/sh
# Stops the manetd of one node of meshnet-lab, which runs this in the node's namespace as
# `sh -s HOST ID`. `software.py clear` gives no id, and that stops those of all nodes.
set -eu
id=${2-}
run=${MANETD_RUN:-/run/manetd/meshnet-lab}

# A process id may have been given out again, but only our daemon writes to this log.
is_running() { [ "$(readlink "/proc/$pid/fd/2")" = "$(readlink -f "${file%.pid}.log")" ]; }

for file in "$run"/*.pid; do
    if [ -e "$file" ] && { [ -z "$id" ] || [ "$file" = "$run/$id.pid" ]; }; then
        pid=$(cat "$file")
        if is_running; then kill "$pid"; fi
        while is_running; do sleep 0.02; done
        rm "$file"
    fi
done

if [ -n "$id" ]; then
    tc qdisc delete dev uplink clsact 2>/dev/null || true
    ip neighbour flush dev uplink nud permanent
    ip -4 route flush dev uplink
    ip -4 address flush dev uplink
fi
