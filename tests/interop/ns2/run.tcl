# Runs one of ns-2's routing protocols with its default 802.11 radio, and writes its trace.
#
#   ns run.tcl PROTOCOL NODES SECONDS SEED MOVEMENT FLOWS TRACE
#
# MOVEMENT is a file from setdest. FLOWS has a line for each flow: the indices of its two nodes, the
# bytes of a packet, the seconds between two packets, and the times of its start and its stop.

lassign $argv protocol nodes seconds seed movement flows trace

set ns_ [new Simulator]
$defaultRNG seed $seed
$ns_ trace-all [open $trace w]
set area [new Topography]
$area load_flatgrid 100000 100000
set god_ [create-god $nodes]

$ns_ node-config -adhocRouting $protocol -llType LL -macType Mac/802_11 \
    -ifqType Queue/DropTail/PriQueue -ifqLen 50 -antType Antenna/OmniAntenna \
    -propType Propagation/TwoRayGround -phyType Phy/WirelessPhy \
    -channel [new Channel/WirelessChannel] -topoInstance $area \
    -agentTrace ON -routerTrace ON -macTrace OFF -movementTrace OFF
for {set index 0} {$index < $nodes} {incr index} {
    set node_($index) [$ns_ node]
    $node_($index) random-motion 0
}
source $movement

foreach {from to bytes interval start stop} [read [open $flows]] {
    set socket [new Agent/UDP]
    set sink [new Agent/Null]
    $ns_ attach-agent $node_($from) $socket
    $ns_ attach-agent $node_($to) $sink
    $ns_ connect $socket $sink
    set flow [new Application/Traffic/CBR]
    $flow set packetSize_ $bytes
    $flow set interval_ $interval
    $flow attach-agent $socket
    $ns_ at $start [list $flow start]
    $ns_ at $stop [list $flow stop]
}

$ns_ at $seconds {$ns_ flush-trace; exit 0}
$ns_ run
