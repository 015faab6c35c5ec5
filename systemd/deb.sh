#!/usr/bin/env bash
# Builds the Debian package, and prints its path: systemd/deb.sh [FOLDER]
#
# For static programs of another machine, boards/build.sh sets STATIC_FOR and EMULATOR.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

have dpkg-deb || fail "there is no dpkg-deb; build the package on Debian or Ubuntu"
[[ ${MANET_BIN-} ]] || install_missing cc:build-essential
build >&2
out=$(realpath -m "${1:-$target}")
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
umask 022
chmod 755 "$root"

here=$repo/systemd
docs=$root/usr/share/doc/manetd
install -D -t "$root/usr/bin" "$bin"/manet{d,ctl,lab}
[[ ${STATIC_FOR-} ]] || strip "$root"/usr/bin/*
install -Dm644 -t "$root/usr/lib/systemd/system" "$here/manetd@.service"
install -Dm644 "$here/manetd.sysusers" "$root/usr/lib/sysusers.d/manetd.conf"
install -Dm644 -t "$root/etc/manetd" "$here/manetd.toml"
install -Dm644 -t "$root/usr/share/manetd" "$repo/src/wire/wireshark/manetd.lua"
install -Dm644 "$repo/LICENSE-MIT" "$docs/copyright"
cp -r --no-preserve=mode "$repo"/docs/* "$repo/LICENSE-APACHE" "$docs"
cp -r --no-preserve=mode "$repo/scenarios" "$root/usr/share/manetd"
${EMULATOR-} "$bin/manetlab" manuals "$root/usr/share"
gzip -9n "$root"/usr/share/man/man1/*

version=$(${EMULATOR-} "$bin/manetd" --version | cut -d' ' -f2)
architecture=${STATIC_FOR:-$(dpkg --print-architecture)}
install -D -t "$root/DEBIAN" "$here"/debian/{postinst,prerm,postrm}
echo /etc/manetd/manetd.toml >"$root/DEBIAN/conffiles"
sed -e "s/@VERSION@/$version/; s/@ARCHITECTURE@/$architecture/" \
    -e "s/@SIZE@/$(du -sk "$root" | cut -f1)/" \
    -e "s/@LIBC@/$(getconf GNU_LIBC_VERSION | cut -d' ' -f2)/" \
    -e "${STATIC_FOR:+/^Depends:/d}" "$here/debian/control" >"$root/DEBIAN/control"

package=$out/manetd_${version}_$architecture.deb
mkdir -p "$out"
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >/dev/null
echo "$package"
