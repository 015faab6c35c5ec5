#!/usr/bin/env bash
# Starts a mesh of real daemons in network namespaces: netns/up.sh N [options]
# shellcheck source=netns/host.sh
source "$(dirname "$0")/host.sh"

(($#)) || fail "say how many nodes; for example: $0 50"
install_basics
build
[[ " $* " =~ \ (-h|--help)\  ]] && exec "$bin/manetlab" net up --help
up=("$bin/manetlab" net up --scripts "$(dirname "$0")" "$@")
# A user whom sudo asks for no password has root, and gets the namespaces that `ip netns` lists.
if ((EUID != 0)) && [[ ! ${MANET_ROOTLESS-} ]] && have sudo && sudo -kn true 2>/dev/null; then
    exec sudo "${up[@]}"
fi
exec "${up[@]}"
