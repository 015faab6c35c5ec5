#!/usr/bin/env bash
# Acts on the mesh that up.sh started:
# netns/net.sh live | shell NODE [COMMAND] | cut A B | restore A B | links | play SCENARIO
# shellcheck source=netns/host.sh
source "$(dirname "$0")/host.sh"

[[ -x $bin/manetlab ]] || build
# A user's own network comes before root's, which a strict umask may hide.
if [[ (-d /run/manetd/lab || -d /run/manetd && ! -x /run/manetd) && ! -d ${TMPDIR:-/tmp}/manetlab-$EUID ]]; then
    as_root "$bin/manetlab" net "$@"
else
    exec "$bin/manetlab" net "$@"
fi
