// Simulates five ns-3 AODV nodes in a row on 802.11b, so that they send every message of RFC 3561.
// Writes what the second node hears to ns3-wifi.pcap, and the fourth to ns3-radiotap.pcap.

#include <ns3/aodv-helper.h>
#include <ns3/double.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/mobility-helper.h>
#include <ns3/mobility-model.h>
#include <ns3/simulator.h>
#include <ns3/udp-socket-factory.h>
#include <ns3/yans-wifi-helper.h>

namespace {

constexpr uint32_t kNodes = 5;
constexpr double kSpacing = 100;
constexpr uint16_t kPort = 9;

void Place(const ns3::Ptr<ns3::Node>& node, double metres) {
    node->GetObject<ns3::MobilityModel>()->SetPosition({metres, 0, 0});
}

ns3::NetDeviceContainer InstallRadios(const ns3::NodeContainer& nodes) {
    ns3::YansWifiChannelHelper channel;
    channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
    channel.AddPropagationLoss("ns3::RangePropagationLossModel", "MaxRange",
                               ns3::DoubleValue(1.5 * kSpacing));
    ns3::YansWifiPhyHelper phy;
    phy.SetChannel(channel.Create());
    ns3::WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    ns3::WifiHelper wifi;
    wifi.SetStandard(ns3::WIFI_STANDARD_80211b);
    wifi.SetRemoteStationManager("ns3::ArfWifiManager");
    auto devices = wifi.Install(phy, mac, nodes);

    phy.EnablePcap("ns3-wifi.pcap", devices.Get(1), false, true);
    phy.SetPcapDataLinkType(ns3::WifiPhyHelper::DLT_IEEE802_11_RADIO);
    phy.EnablePcap("ns3-radiotap.pcap", devices.Get(3), false, true);
    return devices;
}

ns3::Ptr<ns3::Socket> OpenSocket(const ns3::Ptr<ns3::Node>& node) {
    auto socket = ns3::Socket::CreateSocket(node, ns3::UdpSocketFactory::GetTypeId());
    socket->Bind(ns3::InetSocketAddress(ns3::Ipv4Address::GetAny(), kPort));
    return socket;
}

}  // namespace

int main() {
    ns3::NodeContainer nodes;
    nodes.Create(kNodes);
    ns3::MobilityHelper().Install(nodes);
    for (uint32_t index = 0; index < kNodes; ++index) {
        Place(nodes.Get(index), index * kSpacing);
    }
    const auto devices = InstallRadios(nodes);
    ns3::InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(ns3::AodvHelper());
    stack.Install(nodes);
    const auto addresses = ns3::Ipv4AddressHelper("10.77.0.0", "255.255.0.0").Assign(devices);

    // The first node sends to the last twice a second. The last moves away after three seconds.
    const auto sender = OpenSocket(nodes.Get(0));
    const auto last = OpenSocket(nodes.Get(kNodes - 1))->GetNode();
    const ns3::InetSocketAddress target(addresses.GetAddress(kNodes - 1), kPort);
    for (int half_seconds = 2; half_seconds < 9; ++half_seconds) {
        ns3::Simulator::Schedule(ns3::Seconds(half_seconds / 2.0), [&sender, &target] {
            sender->SendTo(ns3::Create<ns3::Packet>(8), 0, target);
        });
    }
    ns3::Simulator::Schedule(ns3::Seconds(3.2), [&last] { Place(last, 100 * kSpacing); });
    ns3::Simulator::Stop(ns3::Seconds(5));
    ns3::Simulator::Run();
    ns3::Simulator::Destroy();
}
