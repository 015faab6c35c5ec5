#!/usr/bin/env bash
# Builds the image from nothing: static programs, and busybox for sh, ip and ping.
# shellcheck source=docker/engine.sh
source "$(dirname "$0")/engine.sh"

install_missing cc:build-essential
profile=${MANET_PROFILE:-release}
static=$target/static-$profile
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
mkdir -p "$static" "$context/bin"
# Cargo may run as another user, who writes the programs there.
[[ ! ${SUDO_UID-} ]] || chown "$SUDO_UID" "$target" "$static"

# Only the last step of the usual build differs, so all else is shared with it. Cargo would repeat
# that step every time, because it does not know where the programs go.
for program in manetd manetctl manetlab; do
    if [[ ! -e $static/$program || $(find "$repo"/{src,scenarios,build.rs,Cargo.*} -newer "$static/$program") ]]; then
        "$repo/netns/cargo.sh" rustc --locked --profile "$profile" --target-dir "$target" \
            --bin "$program" -- \
            -C target-feature=+crt-static -C strip=symbols --emit "link=$static/$program"
    fi
    cp "$static/$program" "$context/bin"
done
busybox=$(unpack_package busybox-static)
find "$busybox" -type f -path '*/bin/busybox' -exec cp {} "$context/bin" \;
for applet in $("$context/bin/busybox" --list); do
    [[ -e $context/bin/$applet ]] || ln -s busybox "$context/bin/$applet"
done
cp "$repo/docker/Dockerfile" "$context"
"${engine[@]}" docker build --quiet --tag "$image" "$context" >/dev/null
say "Built the image $image."
