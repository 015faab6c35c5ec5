#!/bin/bash
# Shows that the loop test bites: in a copy of the source where a node also takes paths that are
# no shorter than the one it advertised, the test must find a loop.
set -euo pipefail
cd "$(dirname "$0")/.."

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -r Cargo.toml Cargo.lock src tests scenarios netns docs "$copy"
rule=src/router/table/entry.rs
sed -i 's/offer.path.rank < self.rank/offer.path.rank <= self.rank/' "$copy/$rule"
if cmp -s "$rule" "$copy/$rule"; then
    echo "error: the acceptance rule is no longer where $0 looks for it; update the script" >&2
    exit 1
fi

# A build folder of its own keeps the weakened programs away from the real ones.
export CARGO_TARGET_DIR=$PWD/target/weakened
output=$(cd "$copy" && cargo test --test router no_path_ever_loops 2>&1) || true
if ! grep 'loop to' <<<"$output"; then
    printf '%s\nerror: the test found no loop with the rule weakened\n' "$output" >&2
    exit 1
fi
