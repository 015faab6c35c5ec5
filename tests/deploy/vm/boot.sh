#!/usr/bin/env bash
# Runs a command under Debian's kernel in qemu, and ends with its status: boot.sh COMMAND...
#
# The guest has no network device. It sees this machine's files read-only, under a layer in memory.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../../../netns/host.sh"

package=$(apt-cache depends linux-image-amd64 | sed -n 's/^ *Depends: //p' | head -n1)
[[ $package ]] || fail "apt knows no linux-image-amd64; run this on Debian, after apt-get update"
kernel=$(unpack_package "$package")
busybox=$(unpack_package busybox-static)
modules=$(find "$kernel" -maxdepth 4 -type d -path '*/lib/modules/*' | head -n1)
version=$(basename "$modules")
base=${modules%/lib/modules/*}

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
[[ -e $modules/modules.dep ]] || depmod --basedir "$base" "$version"

mkdir "$scratch/initramfs"
cp "$(dirname "$0")/init" "$scratch/initramfs"
cd "$scratch/initramfs"
find "$busybox" -type f -path '*/bin/busybox' -exec cp {} . \;
modprobe --dirname "$base" --set-version "$version" --show-depends --all \
    virtio_pci 9pnet_virtio 9p overlay | awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
    while read -r module; do cp "$module" . && basename "$module"; done >modules
echo "${modules%/*}" >modules-folder
{ printf 'export PATH=%q\nexec' "$PATH"; printf ' %q' "$@"; echo; } >job
find . | ./busybox cpio -o -H newc >../initramfs.cpio 2>/dev/null

timeout 900 qemu-system-x86_64 -accel tcg -m 1024 -smp 1 -nodefaults -nic none -no-reboot \
    -display none -serial stdio -kernel "$kernel"/boot/vmlinuz-* -initrd ../initramfs.cpio \
    -append 'console=ttyS0 quiet loglevel=2 panic=-1 mitigations=off cryptomgr.notests' \
    -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
    </dev/null | tee ../console
grep -q '^the job ended with 0\b' ../console
