#!/usr/bin/env bash
# Shows that the loop test bites: in a copy of the source where a node also takes paths that are
# no shorter than the one it advertised, the test must find a loop.
set -euo pipefail
cd "$(dirname "$0")/.."

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -r Cargo.toml Cargo.lock README.md build.rs src tests scenarios netns docs "$copy"

edit() {
    sed -i "$2" "$copy/$1"
    if cmp -s "$1" "$copy/$1"; then
        echo "error: $1 no longer has what $0 changes in it; update the script" >&2
        exit 1
    fi
}
edit src/router/table/entry.rs 's/offer.path.rank < self.rank/offer.path.rank <= self.rank/'
# The copy shares the built dependencies. Its own version and its own folder for finished programs
# keep cargo from ever taking it for the real thing.
edit Cargo.toml '0,/^version = .*/s//version = "0.0.0-weakened"/'
export CARGO_BUILD_BUILD_DIR=${CARGO_TARGET_DIR:-$PWD/target}
output=$(cargo test --manifest-path "$copy/Cargo.toml" --target-dir "$copy/target" \
    --test router no_path_ever_loops 2>&1) || true

if ! grep -E '^seed [0-9]+: loop to' <<<"$output"; then
    printf '%s\nerror: the test found no loop with the rule weakened\n' "$output" >&2
    exit 1
fi
