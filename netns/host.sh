# shellcheck shell=bash
# Sourced by the other scripts: privileges, packages and the built programs.

set -euo pipefail
repo=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$repo/target}
# MANET_BIN names a folder of programs that are already built.
# shellcheck disable=SC2034 # the other scripts use it
bin=${MANET_BIN:-$target/release}
PATH=$PATH:/usr/sbin:/sbin

say() { echo "$*" >&2; }
fail() { say "error: $*"; exit 1; }
have() { command -v "$1" >/dev/null; }

as_root() {
    if ((EUID == 0)); then "$@"; return; fi
    have sudo || fail "$(basename "$1") needs root and there is no sudo; run this as root"
    sudo "$@"
}

# Takes PROGRAM:PACKAGE pairs, and installs the package of each program that is missing.
# The full path of a file can stand for a program.
install_missing() {
    local pair missing=()
    for pair; do
        have "${pair%:*}" || [[ $pair == /* && -e ${pair%:*} ]] || missing+=("${pair#*:}")
    done
    ((${#missing[@]})) || return 0
    have apt-get || fail "some programs are missing; install the equivalents of Debian's ${missing[*]}"
    say "Installing with apt-get: ${missing[*]}"
    as_root apt-get update -qq || say "Some package lists could not be updated."
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -qq --no-install-recommends "${missing[@]}" >/dev/null ||
        fail "apt-get could not install ${missing[*]}; see its message above"
}

install_basics() {
    install_missing ip:iproute2 nft:nftables ping:iputils-ping
    [[ ${MANET_BIN-} ]] || install_missing cc:build-essential
}

build() {
    [[ ${MANET_BIN-} ]] ||
        "$repo/netns/cargo.sh" build --release --locked --bins --target-dir "$target"
}
