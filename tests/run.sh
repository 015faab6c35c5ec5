#!/usr/bin/env bash
# Runs every test: unit, property and namespace. Arguments go to `cargo test`.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

# Without these, the tests that need them say so and are skipped.
(
    install_basics
    install_missing babeld:babeld chromium:chromium gpsd:gpsd sudo:sudo sysctl:procps tshark:tshark \
        c++:g++ ethtool:ethtool iw:iw depmod:kmod qemu-system-x86_64:qemu-system-x86 groff:groff-base \
        systemd-nspawn:systemd-container docker:docker.io faketime:faketime iptables:iptables ufw:ufw \
        ns:ns2 traceroute:traceroute git:git python3:python3 /usr/include/ns3/aodv-helper.h:libns3-dev
) || say "Going on without them."

cargo_test=("$repo/netns/cargo.sh" test --locked --no-fail-fast)
"${cargo_test[@]}" --no-run "$@"

# Cargo stays the calling user's. Only the test programs run as root.
if ((EUID != 0)) || [[ ${SUDO_USER:-root} != root ]] && have sudo && sudo true; then
    cargo_test+=(--config 'target."cfg(unix)".runner = ["sudo", "--preserve-env"]')
fi

# Most tests only wait.
export RUST_TEST_THREADS=${RUST_TEST_THREADS:-$((2 * $(nproc)))}
log=$(mktemp)
trap 'rm -f "$log"' EXIT
status=0
"${cargo_test[@]}" "$@" 2>&1 | tee "$log" || status=$?

# The test runner counts a skipped test as passed.
echo
awk '
    match($0, /SKIPPED .*/) { print substr($0, RSTART); skipped++ }
    /^test result:/ { passed += $4; failed += $6 }
    END { printf "%d passed, %d failed, %d skipped\n", passed - skipped, failed, skipped }
' "$log"
exit "$status"
