# shellcheck shell=bash
# Sourced by the scripts that build for other machines: the standard library's source, and
# Debian's packages for other architectures. All of it is unpacked under target/, not installed.
# shellcheck source=netns/host.sh
source "$(dirname "${BASH_SOURCE[0]}")/../netns/host.sh"

# Sets `triple`, `debian` and `emulator` to Rust's, Debian's and qemu's names for an architecture.
# shellcheck disable=SC2034 # the other scripts use them
name_architecture() {
    case $1 in
    x86_64) triple=x86_64-unknown-linux-musl debian=amd64 emulator=qemu-x86_64 ;;
    aarch64) triple=aarch64-unknown-linux-musl debian=arm64 emulator=qemu-aarch64 ;;
    armv7) triple=armv7-unknown-linux-musleabihf debian=armhf emulator=qemu-arm ;;
    i686) triple=i686-unknown-linux-musl debian=i386 emulator=qemu-i386 ;;
    *) fail "$1 is no architecture of this script; choose from x86_64, aarch64, armv7 and i686" ;;
    esac
}

# apt_for ARCHITECTURE PROGRAM ARGUMENT... runs apt with lists of its own, as on an empty system.
apt_for() {
    local state=$target/packages/apt-$1
    local options=(-o APT::Architecture="$1" -o APT::Architectures="$1" -o Dir::State="$state"
        -o Dir::State::status=/dev/null -o Dir::Cache="$state" -o APT::Sandbox::User="$(id -un)")
    have apt-get || fail "this needs Debian's packages for $1; run it on Debian"
    if [[ ! -e $state/updated ]]; then
        mkdir -p "$state"/{lists,archives}/partial
        apt-get "${options[@]}" update -qq >&2 || say "Some package lists could not be updated."
        apt-cache "${options[@]}" show musl &>/dev/null || fail "apt knows no packages for $1"
        touch "$state/updated"
    fi
    "$2" "${options[@]}" "${@:3}"
}

# unpack_for ARCHITECTURE NAME PACKAGE... unpacks the packages into one folder, and prints it.
unpack_for() {
    local folder=$target/packages/$2-$1 draft package
    if [[ ! -d $folder ]]; then
        say "Fetching $2 for $1 with apt-get, into $folder"
        mkdir -p "$target/packages"
        draft=$(mktemp -d "$folder.XXXXXX")
        (cd "$draft" && apt_for "$1" apt-get download -qq "${@:3}" >&2) ||
            fail "apt-get could not fetch ${*:3}; see its message above"
        for package in "$draft"/*.deb; do dpkg-deb --extract "$package" "$draft/files"; done
        mv -T "$draft/files" "$folder"
        rm -rf "$draft"
    fi
    echo "$folder"
}

# Prints the folder of the standard library's source, from rustup or else from conda-forge.
library_source() {
    local place=lib/rustlib/src/rust/library sysroot version folder
    sysroot=$("$repo/netns/cargo.sh" rustc -q -Zunstable-options --print sysroot)
    version=$("$sysroot/bin/rustc" --version | cut -d' ' -f2)
    folder=$target/packages/rust-src-$version
    if [[ ! -d $folder/$place ]] &&
        { [[ -d $sysroot/$place ]] || timeout 120 rustup component add rust-src &>/dev/null; }; then
        folder=$sysroot
    elif [[ ! -d $folder/$place ]]; then
        have micromamba || fail "Rust's source is missing; run: rustup component add rust-src"
        micromamba create -qy -p "$folder" -c conda-forge --no-deps "rust-src=$version" >&2
    fi
    echo "$folder/$place"
}

# cargo_for ARCHITECTURE COMMAND ARGUMENT... runs cargo for static programs of that architecture.
#
# The standard library is built along with them, so no compiler for the other machine is needed.
# RUSTC_BOOTSTRAP unlocks that in a stable toolchain.
cargo_for() (
    name_architecture "$1"
    export RUSTC_BOOTSTRAP=1
    unwinder=$(apt_for "$debian" apt-cache search --names-only '^libunwind-[0-9]+-dev$' | sort -V | head -n1)
    root=$(unpack_for "$debian" libraries musl-dev "${unwinder%% *}")
    libraries=$(echo "$root"/usr/lib/*-linux-musl*)
    ln -sf "$root"/usr/lib/llvm-*/lib/libunwind.a "$libraries"
    # The linker is also given these two, which hold only what C++ needs.
    touch "$libraries"/crt{begin,end}.o
    # LLVM's unwinder calls one function of glibc's, to print a message just before it aborts.
    flags=(-Clinker=rust-lld -Clink-self-contained=yes -Ctarget-feature=+crt-static
        -Crelocation-model=static -Clink-arg=--icf=all -Clink-arg=--defsym=__fprintf_chk=abort)
    [[ $1 != armv7 ]] || flags+=(-Ctarget-feature=+thumb-mode)
    standard=(-Zbuild-std)
    if [[ " $* " == *" --profile small "* ]]; then
        flags+=(-Cforce-unwind-tables=no -Zlocation-detail=none -Cllvm-args=-enable-machine-outliner=always)
        standard=('-Zbuild-std=std,panic_abort' -Zbuild-std-features=optimize_for_size)
    fi
    __CARGO_TESTS_ONLY_SRC_ROOT=$(library_source)
    CARGO_ENCODED_RUSTFLAGS=$(printf '%s\x1f' "${flags[@]}")-L$libraries
    export __CARGO_TESTS_ONLY_SRC_ROOT CARGO_ENCODED_RUSTFLAGS
    "$repo/netns/cargo.sh" "$2" --locked --target "$triple" --target-dir "$target" "${standard[@]}" "${@:3}"
)
