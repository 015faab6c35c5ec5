#!/usr/bin/env bash
# Runs cargo on this project as the calling user, even under sudo. Gets Rust if it is too old.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/host.sh"

if ((EUID == 0)) && [[ ${SUDO_USER:-root} != root ]]; then
    exec sudo --set-home --user "$SUDO_USER" --preserve-env=CI,CARGO_TARGET_DIR "$0" "$@"
fi

rustup_bin=${CARGO_HOME:-$HOME/.cargo}/bin
PATH=$PATH:$rustup_bin
oldest=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$repo/Cargo.toml")

new_enough() {
    local version
    version=$(cargo --version 2>/dev/null | cut -d' ' -f2) &&
        printf '%s\n' "$oldest" "$version" | sort --version-sort --check=quiet
}

new_enough || PATH=$rustup_bin:$PATH
if ! new_enough && ! have rustup; then
    say "This needs Rust $oldest or later. Installing rustup from https://sh.rustup.rs for $(id -un)."
    install_missing curl:curl update-ca-certificates:ca-certificates
    curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y -q --no-modify-path ||
        fail "rustup could not be installed; install Rust $oldest or later"
    hash -r
fi
new_enough || export RUSTUP_TOOLCHAIN=stable
if ! new_enough; then
    say "This needs Rust $oldest or later. Installing the stable toolchain with rustup."
    rustup toolchain install stable || fail "rustup failed; install Rust $oldest or later"
fi

cd "$repo"
exec cargo "$@"
