#!/usr/bin/env bash
# Shows that `cargo install` gives programs that need no file of the checkout: from a git URL, and
# from what `cargo package` packs. Each brings a network up in an empty folder.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

install_basics
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cargo=$repo/netns/cargo.sh
# The dependencies are those of the tests, already built.
flags=(--locked --debug)
export CARGO_TARGET_DIR=$target

git clone --quiet "$repo" "$scratch/source"
"$cargo" install "${flags[@]}" --git "file://$scratch/source" --root "$scratch/from-git" manetd

"$cargo" package --locked --no-verify --manifest-path "$scratch/source/Cargo.toml" \
    --target-dir "$scratch/source/target"
tar -xf "$scratch"/source/target/package/manetd-*.crate -C "$scratch/source"
"$cargo" install "${flags[@]}" --path "$scratch"/source/manetd-*/ --root "$scratch/from-crate"
rm -rf "$scratch/source"

for root in "$scratch"/from-{git,crate}; do
    mkdir "$root/empty"
    # The checkout is hidden, and /run is private.
    # shellcheck disable=SC2016 # the inner shell expands them
    (cd "$root/empty" && as_root env PATH="$root/bin:$PATH" unshare --mount bash -ec '
        mount -t tmpfs run /run
        mount -t tmpfs hidden "$0"
        manetlab net up 9
        trap "manetlab net down" EXIT
        ip netns exec manet-9 ping -c1 10.77.0.1
        ip netns exec manet-9 manetctl routes' "$repo")
done
echo "Both installations work."
