#!/usr/bin/env bash
# In the guest: four simulated 802.11 radios in ad hoc mode, where 1 reaches 4 through 2 or 3.
set -euo pipefail
[[ ${MANET_IN_GUEST-} ]] || { echo "error: this changes the machine; run it with boot.sh" >&2; exit 1; }
PATH=$MANET_BIN:$PATH
trap 'kill $(jobs -p)' EXIT

# Two radios hear each other if their masks share a bit. Each bit is a link: 1-2, 1-3, 2-4, 3-4.
hears() { echo "$2" >"/sys/kernel/debug/ieee80211/phy$(($1 - 1))/hwsim/group"; }
on() { ip netns exec "radio-$1" "${@:2}"; }
relay() { on 1 ip route get 10.77.0.4 | sed -n 's/.* via 10.77.0.\([0-9]\) .*/\1/p'; }

modprobe mac80211_hwsim radios=4
masks=(- 3 5 10 12)
for node in 1 2 3 4; do
    wlan=wlan$((node - 1))
    hears "$node" "${masks[node]}"
    ip netns add "radio-$node"
    iw phy "phy$((node - 1))" set netns name "radio-$node"

    # The steps of docs/radios.md.
    on "$node" iw dev "$wlan" set type ibss
    on "$node" ip link set "$wlan" up
    on "$node" iw dev "$wlan" ibss join manet 2412 fixed-freq 02:4d:41:4e:45:54
    on "$node" ip addr add "10.77.0.$node/16" dev "$wlan"
    ip netns exec "radio-$node" manetd --interface "$wlan" --prefix 10.77.0.0/16 &
done

# Radios take a while to find each other.
until on 1 ping -q -c3 -i0.2 -W2 10.77.0.4 | grep ' 3 received'; do ((SECONDS < 300)); done
stations=$(on 1 iw dev wlan0 station dump | grep -c ^Station)
((stations <= 2)) || { echo "error: radio 1 hears $stations stations" >&2; exit 1; }
first=$(relay)
echo "1 reaches 4 through $first."

# The link from that relay to 4 goes silent under traffic.
on 1 ping -q -c20 -i0.2 -w120 10.77.0.4 &
pinging=$!
sleep 1
hears 4 $((first == 2 ? 8 : 4))
wait "$pinging"
[[ $(relay) == $((5 - first)) ]]
echo "The mesh recovered: 1 reaches 4 through $(relay)."
