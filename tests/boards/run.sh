#!/usr/bin/env bash
# Tests the builds for other machines: tests/boards/run.sh [aarch64] [32-bit]
#
#   aarch64   real daemons on an aarch64 kernel under qemu: those of the .deb, and then the small one
#   32-bit    the codec's and the router's tests as 32-bit programs
# shellcheck source=boards/toolchain.sh
source "$(dirname "$0")/../../boards/toolchain.sh"

on_aarch64() {
    install_missing qemu-system-aarch64:qemu-system-arm depmod:kmod cpio:cpio jq:jq
    local package small tests kernel needed root version
    package=$("$repo/boards/build.sh" deb aarch64)
    small=$("$repo/boards/build.sh" small aarch64 | grep 'manetd$')
    tests=$(cargo_for aarch64 test --release --test daemon --no-run --message-format json |
        jq -r 'select(.target.name == "daemon" and .executable) | .executable')
    kernel=$(apt_for arm64 apt-cache depends linux-image-arm64 | sed -n 's/^ *Depends: //p' | head -n1)
    kernel=$(unpack_for arm64 kernel "$kernel")
    mapfile -t needed < <(apt_for arm64 apt-get install --simulate --no-install-recommends \
        busybox iproute2 iputils-ping nftables | awk '$1 == "Inst" { print $2 }')

    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    root=$scratch/root
    cp -a "$(unpack_for arm64 guest "${needed[@]}")" "$root"
    rm -rf "$root"/usr/share/{doc,man,locale,perl*}
    [[ -e $root/lib ]] || ln -s usr/bin usr/lib usr/sbin "$root"
    dpkg-deb --extract "$package" "$root"
    install -D -t "$root/opt" "$small"
    install "$tests" "$root/opt/tests"
    sed "s|@PROGRAMS@|${tests%/deps/*}|" "$repo/tests/boards/init" >"$root/init"
    chmod +x "$root/init"

    local modules base
    modules=$(find "$kernel" -maxdepth 4 -type d -path '*/lib/modules/*' | head -n1)
    version=$(basename "$modules") base=${modules%/lib/modules/*}
    [[ -e $modules/modules.dep ]] || depmod --basedir "$base" "$version"
    modprobe --dirname "$base" --set-version "$version" --show-depends --all crc32c_generic \
        tun veth bridge nf_tables nft_limit nft_log nft_ct nft_fwd_netdev nft_meta_bridge nfnetlink_log |
        awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
        while read -r module; do cp "$module" "$root/opt" && basename "$module"; done >"$root/opt/modules"
    (cd "$root" && find . | cpio --quiet -o -H newc -R 0:0) >"$scratch/initramfs"

    timeout 1200 qemu-system-aarch64 -machine virt -cpu cortex-a53 -m 2048 -smp 2 -nodefaults \
        -nic none -no-reboot -display none -serial stdio -kernel "$kernel"/boot/vmlinuz-* \
        -initrd "$scratch/initramfs" -append 'console=ttyAMA0 quiet panic=-1 cryptomgr.notests' \
        </dev/null | tee "$scratch/console"
    (($(grep -c '^test result: ok. 5 passed' "$scratch/console") == 2)) || fail "the tests on aarch64 failed"
}

on_32_bits() {
    cargo_for i686 test --lib -- wire:: router:: host:: fuzzy:: energy::
    cargo_for i686 test --test router
}

(($#)) || set -- aarch64 32-bit
for part; do
    case $part in
    aarch64) on_aarch64 ;;
    32-bit) on_32_bits ;;
    *) fail "$part is no part; choose from aarch64 and 32-bit" ;;
    esac
done
