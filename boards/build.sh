#!/usr/bin/env bash
# Builds static programs for other machines into target/boards, and prints their paths.
#
#   boards/build.sh                   the small build for x86_64, aarch64 and armv7, and the arm64 .deb
#   boards/build.sh small ARCH...     manetd and manetctl, as small as they get
#   boards/build.sh full ARCH...      all three programs, with every part
#   boards/build.sh deb ARCH...       the Debian package of those
# shellcheck source=boards/toolchain.sh
source "$(dirname "$0")/toolchain.sh"

if (($# == 0)); then
    "$0" small x86_64 aarch64 armv7
    exec "$0" deb aarch64
fi
[[ $1 =~ ^(small|full|deb)$ && $# -gt 1 ]] ||
    fail "say small, full or deb, and then architectures; for example: $0 small armv7"
for architecture in "${@:2}"; do name_architecture "$architecture"; done
install_missing cc:build-essential

for architecture in "${@:2}"; do
    name_architecture "$architecture"
    if [[ $1 == small ]]; then
        cargo_for "$architecture" build --profile small --no-default-features --features "${FEATURES-small}"
        folder=$target/boards/$architecture-small programs=("$target/$triple"/small/manet{d,ctl})
    else
        cargo_for "$architecture" build --release
        folder=$target/boards/$architecture-full programs=("$target/$triple"/release/manet{d,ctl,lab})
    fi
    install -D -t "$folder" "${programs[@]}"
    if [[ $1 == deb ]]; then
        # The programs write their own man pages.
        install_missing "$emulator:qemu-user"
        MANET_BIN=$folder STATIC_FOR=$debian EMULATOR=$emulator "$repo/systemd/deb.sh" "$target/boards"
    else
        printf '%s\n' "$folder"/*
    fi
done
