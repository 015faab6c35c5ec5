#!/usr/bin/env bash
# Checks with cargo-semver-checks that programs written for the released library still compile.
#
# That tool skips whatever is #[doc(hidden)], and counts hiding as a break. Here hidden paths are
# promised too, so the attribute is removed from what the tool reads.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

cargo=$repo/netns/cargo.sh
install_missing cc:build-essential git:git jq:jq

# The tool's own profile optimises its dependencies, which takes far longer than the check.
PATH=$target/tools/bin:$PATH
have cargo-semver-checks || "$cargo" install cargo-semver-checks@0.49.0 --locked --debug \
    --config profile.dev.debug=false --config 'profile.dev.package."*".opt-level=0' \
    --root "$target/tools"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
# Under sudo, cargo runs as the calling user.
chmod 755 "$scratch"

# Rustdoc's JSON is unstable. Unlocking it for cargo as a whole would rebuild the dependencies.
printf '#!/bin/sh\nRUSTC_BOOTSTRAP=1 exec rustdoc "$@"\n' >"$scratch/rustdoc"
chmod 755 "$scratch/rustdoc"

# describe FOLDER NAME [CARGO OPTION...] writes the API of the package in FOLDER to NAME.json.
describe() {
    local output=$target/doc/manetd.json
    rm -f "$output"
    # The unique --cfg keeps cargo from taking an earlier run's output as fresh.
    "$cargo" rustdoc --quiet --locked --lib --manifest-path "$1/Cargo.toml" --target-dir "$target" \
        --config "build.rustdoc='$scratch/rustdoc'" "${@:3}" -- --cfg "run_$(date +%s%N)" \
        -Z unstable-options --output-format json --cap-lints allow \
        --document-private-items --document-hidden-items
    # In jq 1.6, `.index[].attrs |=` would take quadratic time.
    jq -c '.index |= with_entries(.value.attrs -= [{other: "#[doc(hidden)]"}])' \
        "$output" >"$scratch/$2.json"
}

compare_with_release() {
    cargo-semver-checks semver-checks --release-type minor --color never \
        --baseline-rustdoc "$scratch/released.json" --current-rustdoc "$scratch/$1.json"
}

mkdir "$scratch/released" "$scratch/broken"
unpack_release "$scratch/released"
for features in --no-default-features --all-features; do
    say "Comparing the library with commit $release, built with $features."
    describe "$scratch/released" released "$features"
    describe "$repo" current "$features"
    compare_with_release current
done

say "Making sure that the check finds two breaks in hidden modules."
cp -r "$repo"/{Cargo.toml,Cargo.lock,build.rs,examples,scenarios,src,tests} "$scratch/broken"
sed -i 's/^pub fn line_at/pub(crate) fn line_at/' "$scratch/broken/src/text.rs"
sed -i 's/^pub struct Watch\b.* {/& pub added: bool,/' "$scratch/broken/src/linux/observer.rs"
describe "$scratch/broken" broken --all-features
! compare_with_release broken &>"$scratch/findings" || fail "the check passed a broken library"
for finding in 'function manetd::text::line_at' 'field Watch.added'; do
    grep -F "$finding" "$scratch/findings" || fail "the check missed the $finding"
done
say "The library is compatible with commit $release."
