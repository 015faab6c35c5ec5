#!/usr/bin/env bash
# Acts on the mesh that up.sh started: netns/net.sh cut A B | restore A B | links | play SCENARIO
# shellcheck source=netns/host.sh
source "$(dirname "$0")/host.sh"

[[ -x $bin/manetlab ]] || build
as_root "$bin/manetlab" net "$@"
