#!/usr/bin/env bash
# Makes the captures here.
#
#   record.sh ns3          those of ns-3, byte for byte the same with version 3.37
#   record.sh manetd-X.Y   one of real daemons, and what it decodes to. Those of a release stay.
#   record.sh manetd-X.Y-keys   the same, of gateways that have a key
#   record.sh manetd-X.Y-hosts  the same, of a flow above the budget for copies and a replaced radio
#   record.sh manetd-X.Y-names  the same, of a node that picks its address and a roll call
#   record.sh manetd-X.Y-stall  the same, of a link that stalls under a quick flow
#   record.sh manetd-X.Y-wire   the same, of searches over a wire
#   record.sh manetd-X.Y-ipv6   the first, over IPv6
#   record.sh manetd-X.Y-ipv6-dual  the same, of nodes with a key, a gateway and both families
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../../../netns/host.sh"
here=$repo/tests/interop/captures
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

# Keeps the telling part of all.pcap under a name, with what it decodes to.
pin() {
    # A message is kept if it shows a flag or an extension that none of its type did before.
    mapfile -t frames < <(
        tshark -r "$scratch/all.pcap" -X "lua_script:$repo/src/wire/wireshark/manetd.lua" \
            -Y 'udp.port == 654 && !icmp && !icmpv6' -T fields -E aggregator=/s -e frame.number \
            -e aodv.type -e aodv.flags -e manetd.kind -e manetd.extension -e manetd.flags \
            -e manetd.help.flags -e manetd.group_reply.news |
            awk -F '\t' '{
                count = split($3 "f " $4 " " $5 " " $6 " " $7 " " $8, traits, " ")
                news = 0
                for (i = 1; i <= count; i++) news += !seen[$2, traits[i]]++
            } news { print $1 }'
    )
    editcap -rF pcap "$scratch/all.pcap" "$here/$1.pcap" "${frames[@]}"
    "$bin/manetlab" decode "$here/$1.pcap" --json >"$here/$1.jsonl"
}

# record_line_while COMMAND [OPTION OF up.sh...] records three nodes in a line into all.pcap.
record_line_while() {
    "$repo/netns/up.sh" 3 --shape line "${@:2}" >/dev/null
    trap '"$repo/netns/down.sh"; rm -r "$scratch"' EXIT
    (sleep 3 && "$1") >/dev/null &
    as_root ip netns exec manetlab-air tshark -Q -i air -a duration:6 -w - >"$scratch/all.pcap"
}

strangers_meet() {
    "$repo/netns/net.sh" restore 1 3
}

overrun_and_replace_radio() {
    as_root ip netns exec manet-1 ping -q -f -c 3000 -w 1 10.77.0.3 || true
    as_root ip -n manet-1 link set wl0 address 02:00:00:00:00:99
    as_root ip netns exec manet-1 ping -q -c 1 -w 1 10.77.0.9 || true
}

pick_address_and_call_roll() {
    as_root ip -n manet-3 address flush dev wl0
    as_root ip netns exec manet-1 "$bin/manetctl" nodes
}

cut_under_a_quick_flow() {
    as_root ip netns exec manet-1 ping -q -i 0.005 -w 2 10.77.0.3 &
    sleep 1
    "$repo/netns/net.sh" cut 2 3
    wait
}

search_for_nobody() {
    as_root ip netns exec manet-1 ping -q -c 1 -w 1 10.77.0.9 || true
}

ping_in_both_families() {
    as_root ip netns exec manet-1 "$bin/manetctl" nodes
    as_root ip netns exec manet-1 ping -q -i 0.05 -w 2 10.77.0.3 &
    as_root ip netns exec manet-1 ping -q -i 0.05 -w 2 fd77::3
    wait
}

case ${1-} in
    ns3)
        "$here/../ns3/build.sh" chain "$scratch/chain"
        (cd "$here" && "$scratch/chain")
        ;;
    manetd-*-keys)
        build
        echo 000102030405060708090a0b0c0d0e0f >"$scratch/keys"
        printf '%s\n' "key_file = '$scratch/keys'" 'gateway.announce = ["192.0.2.0/24"]' \
            'gateway.always = true' 'gateway.interval = "1s"' >"$scratch/config"
        record_line_while strangers_meet --config "$scratch/config"
        pin "$1"
        ;;
    manetd-*-hosts)
        build
        record_line_while overrun_and_replace_radio
        pin "$1"
        ;;
    manetd-*-names)
        build
        echo 'auto_address = true' >"$scratch/config"
        record_line_while pick_address_and_call_roll --config "$scratch/config"
        pin "$1"
        ;;
    manetd-*-stall)
        build
        record_line_while cut_under_a_quick_flow
        pin "$1"
        ;;
    manetd-*-wire)
        build
        record_line_while search_for_nobody
        pin "$1"
        ;;
    manetd-*-dual)
        build
        echo 000102030405060708090a0b0c0d0e0f >"$scratch/keys"
        printf '%s\n' "key_file = '$scratch/keys'" 'gateway.announce = ["2001:db8::/48"]' \
            'gateway.always = true' 'gateway.interval = "1s"' >"$scratch/config"
        record_line_while ping_in_both_families --dual-stack --config "$scratch/config"
        pin "$1"
        ;;
    manetd-*)
        build
        [[ $1 == *-ipv6 ]] && family=ipv6
        as_root "$bin/manetlab" run "$here/golden.toml" --set "family=${family-ipv4}" --pcap --out "$scratch/results"
        mergecap -aF pcap -w "$scratch/all.pcap" "$scratch"/results/runs/*.pcap
        pin "$1"
        ;;
    *) fail "say ns3, or manetd and its version, such as manetd-0.1" ;;
esac
