#!/usr/bin/env bash
# Runs one benchmark of tests/bench: tests/bench.sh NAME [ARGUMENTS]
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

(($#)) || fail "name a benchmark; for example: $0 comparison"
install_basics
install_missing babeld:babeld
[[ $1 != radio ]] || install_missing c++:g++ ethtool:ethtool /usr/include/ns3/aodv-helper.h:libns3-dev
[[ $1 != live ]] || install_missing chromium:chromium
[[ $1 != papers ]] || install_missing ns:ns2
[[ $1 != batman ]] || install_missing batctl:batctl depmod:kmod qemu-system-x86_64:qemu-system-x86

cargo_bench=("$repo/netns/cargo.sh" bench --locked --bench "$1")
# Cargo stays the calling user's. Only the benchmark runs as root.
if ((EUID != 0)) || [[ ${SUDO_USER:-root} != root ]]; then
    cargo_bench+=(--config 'target."cfg(unix)".runner = ["sudo", "--preserve-env"]')
fi
exec "${cargo_bench[@]}" -- "${@:2}"
