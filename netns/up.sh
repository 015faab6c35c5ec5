#!/usr/bin/env bash
# Starts a mesh of real daemons in network namespaces: netns/up.sh N [options]
# shellcheck source=netns/host.sh
source "$(dirname "$0")/host.sh"

(($#)) || fail "say how many nodes; for example: $0 50"
install_basics
build
[[ " $* " =~ \ (-h|--help)\  ]] && exec "$bin/manetlab" net up --help
as_root "$bin/manetlab" net up --scripts "$(dirname "$0")" "$@"
