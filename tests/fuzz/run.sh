#!/usr/bin/env bash
# Fuzzes for a time each: tests/fuzz/run.sh [SECONDS [TARGET...]]
# What fails is saved in tests/fuzz/findings/TARGET, where the tests replay it from then on.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../../netns/host.sh"
cd "$repo"

seconds=${1:-300}
targets=("${@:2}")
((${#targets[@]})) || mapfile -t targets < <(sed -n 's/^    ("\([a-z6]*\)", .*/\1/p' tests/fuzz/targets.rs)
install_missing c++:g++ tshark:tshark
PATH=$PATH:$target/tools/bin
have cargo-fuzz || netns/cargo.sh install cargo-fuzz --locked --debug --root "$target/tools"
cp tests/fuzz/Cargo.toml{.in,}
# The project's own code has no use for a sanitizer here, and without one stable Rust will do.
fuzz=(--fuzz-dir tests/fuzz --sanitizer none --codegen-units 16 --target-dir "$target/fuzz" fuzz)
cargo-fuzz build "${fuzz[@]}"

# The golden capture's messages: one to a file for the codec, and runs of them for the router.
seed_with_messages() {
    local count=0 hex
    while read -r hex; do
        local file=$2/seed-$((++count))
        if [[ $1 == router* ]]; then
            file=$2/seed-$((count / 6))
            hex=$(printf '%02x22%02x%s000900' $((8 + count % 2 * 16)) $((${#hex} / 2)) "$hex")
            ((count % 6 && count > 1)) || printf '\x08' >"$file"
        else
            : >"$file"
        fi
        basenc --base16 --decode <<<"${hex^^}" >>"$file"
    done < <(tshark -r tests/interop/captures/"$3".pcap -T fields -e udp.payload 2>/dev/null)
}

status=0
for name in "${targets[@]}"; do
    corpus=$target/fuzz/corpus/$name
    mkdir -p "$corpus" "tests/fuzz/findings/$name"
    case $name in
        codec | router) seed_with_messages "$name" "$corpus" manetd-0.1 ;;
        codec6 | router6) seed_with_messages "$name" "$corpus" manetd-0.2-ipv6 ;;
        control) echo '{"command":"set_position","position":[1,2,3],"velocity":[1.5,0,0],"range":9e1}' >"$corpus/seed" ;;
        bonnmotion) printf '0 1 2 5.5 3 4\n0 9 9 1e1 8 8\n' >"$corpus/seed" ;;
        topology) echo '{"nodes":[{"id":1},{"id":"2"}],"links":[{"source":1,"target":2,"source_tq":0.5}]}' >"$corpus/seed" ;;
        config) cp systemd/manetd.toml "$corpus" ;;
        scenario) cp scenarios/*.toml scenarios/*/*.toml "$corpus" ;;
        setdest) cp scenarios/files/handover.ns2 "$corpus" ;;
        cbrgen) cp scenarios/files/*.cbr "$corpus" ;;
        capture) cp tests/interop/captures/*.pcap "$corpus" ;;
    esac
    FUZZ_TARGET=$name cargo-fuzz run "${fuzz[@]}" "$corpus" -- -max_total_time="$seconds" -timeout=20 \
        -max_len=4096 -dict=tests/fuzz/words.dict -verbosity=0 -print_final_stats=1 \
        -artifact_prefix="tests/fuzz/findings/$name/" || status=1
    rmdir --ignore-fail-on-non-empty "tests/fuzz/findings/$name"
done
exit "$status"
