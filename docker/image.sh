#!/usr/bin/env bash
# Builds the image from nothing: static programs, and busybox for sh, ip and ping.
# shellcheck source=docker/engine.sh
source "$(dirname "$0")/engine.sh"

install_missing cc:build-essential
# Cargo may run as another user, who writes the programs there.
context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
mkdir "$context/bin"
chown -R "${SUDO_UID:-$UID}" "$context"

# Only the last step of the usual build differs, so all else is shared with it.
for program in manetd manetctl manetlab; do
    "$repo/netns/cargo.sh" rustc --locked --profile "${MANET_PROFILE:-release}" \
        --target-dir "$target" --bin "$program" -- \
        -C target-feature=+crt-static -C strip=symbols --emit "link=$context/bin/$program"
done
busybox=$(unpack_package busybox-static)
find "$busybox" -type f -path '*/bin/busybox' -exec cp {} "$context/bin" \;
for applet in $("$context/bin/busybox" --list); do
    [[ -e $context/bin/$applet ]] || ln -s busybox "$context/bin/$applet"
done
cp "$repo/docker/Dockerfile" "$context"
"${engine[@]}" docker build --quiet --tag "$image" "$context" >/dev/null
say "Built the image $image."
