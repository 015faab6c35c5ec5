#!/usr/bin/env bash
# Removes the containers, the volume and the files that up.sh made. The image stays.
# shellcheck source=docker/engine.sh
source "$(dirname "$0")/engine.sh"

[[ -e $mesh/compose.yaml ]] || { echo "No testbed is up."; exit; }
compose down --volumes --remove-orphans
rm -f "$mesh"/{compose.yaml,network.toml,scenario.toml,node-*.toml}
rmdir "$mesh" 2>/dev/null || say "Your own files in $mesh stay."
echo "The testbed is down."
