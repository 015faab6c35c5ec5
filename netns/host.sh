# shellcheck shell=bash
# Sourced by the other scripts: privileges, packages and the built programs.

set -euo pipefail
repo=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$repo/target}
# MANET_BIN names a folder of programs that are already built.
# shellcheck disable=SC2034 # the other scripts use it
bin=${MANET_BIN:-$target/release}
# The commit of the present release.
release=2664061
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

# Unpacks a Debian package without installing it, and prints the folder.
unpack_package() {
    local folder=$target/packages/$1 draft
    if [[ ! -d $folder ]]; then
        have apt-get || fail "this needs Debian's package $1; unpack it in $folder"
        say "Fetching with apt-get, into $folder: $1"
        apt-cache show "$1" &>/dev/null || as_root apt-get update -qq >&2
        mkdir -p "$target/packages"
        draft=$(mktemp -d "$folder.XXXXXX")
        (cd "$draft" && apt-get download -qq -o APT::Sandbox::User=root "$1" >&2) ||
            fail "apt-get could not fetch $1; see its message above"
        dpkg-deb --extract "$draft"/*.deb "$draft/files"
        # Another process may have been quicker.
        mv -T "$draft/files" "$folder" 2>/dev/null || [[ -d $folder ]]
        rm -rf "$draft"
    fi
    echo "$folder"
}

# Writes the source of the present release into a folder.
unpack_release() {
    local git=(git -c safe.directory="$repo" -C "$repo")
    "${git[@]}" cat-file -e "$release^{commit}" ||
        fail "this clone lacks the released commit $release; run: git fetch --unshallow"
    "${git[@]}" archive "$release" | tar -x -C "$1"
}
