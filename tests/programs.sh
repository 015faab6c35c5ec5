#!/usr/bin/env bash
# Gathers the programs of docs/programs.md in a folder with `usr` and `etc`, and prints the folder.
#
# They are unpacked and not installed, so the machine gets no sshd, Avahi or resolver. A test lays
# the folder over its own view of the file system.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

packages=(avahi-daemon cyclonedds-tools dnsmasq-base libnss-mdns openssh-{client,server} socat systemd-resolved)
folder=$target/packages/programs
mkdir -p "$folder"
exec 9>"$folder.lock"
flock 9
# Python's environment names its own path, so a folder that has moved is made anew.
if [[ ! -e $folder/complete || $(<"$folder/complete") != "$folder" ]]; then
    rm -rf "$folder"
    apt-cache show "${packages[0]}" &>/dev/null || as_root apt-get update -qq >&2
    needed=$(apt-get install --simulate --no-install-recommends "${packages[@]}" | awk '$1 == "Inst" { print $2 }')
    mkdir -p "$folder"/{etc,usr/local/bin}
    for package in $needed; do
        files=$(unpack_package "$package")
        for part in usr etc; do [[ ! -d $files/$part ]] || cp -a "$files/$part" "$folder"; done
        for part in bin lib sbin; do [[ ! -d $files/$part ]] || cp -a "$files/$part" "$folder/usr"; done
    done
    python3 -c 'import ensurepip' 2>/dev/null || install_missing /usr/share/doc/python3-venv:python3-venv
    python3 -m venv "$folder/mavlink"
    "$folder/mavlink/bin/pip" install --quiet --disable-pip-version-check \
        MAVProxy==1.8.74 pymavlink==2.4.50 future setuptools pyyaml >&2
    ln -sf "$folder"/mavlink/bin/mav{proxy,logdump}.py "$folder/usr/local/bin"
    echo "$folder" >"$folder/complete"
fi
echo "$folder"
