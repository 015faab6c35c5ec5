#!/usr/bin/env bash
# Builds the released daemon from the project's history, unless it is there, and prints its path.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

folder=$target/released/$release
mkdir -p "$folder"
exec 9>"$folder.lock"
flock 9
if [[ ! -x $folder/manetd ]]; then
    unpack_release "$folder"
    # Under sudo, cargo runs as the calling user.
    chown -R "${SUDO_USER:-$EUID}" "$folder"
    "$repo/netns/cargo.sh" build --quiet --locked --no-default-features --bin manetd \
        --manifest-path "$folder/Cargo.toml" --target-dir "$folder/target" \
        --config profile.dev.opt-level=0 --config 'profile.dev.package."*".opt-level=0'
    mv "$folder/target/debug/manetd" "$folder/manetd"
    rm -rf "$folder/target"
fi
echo "$folder/manetd"
