// One ns-3 AODV node on a real interface, in real time.
//
//     node INTERFACE ADDRESS/LENGTH
//
// The interface must have no address of the kernel's. The node answers pings, prints
// "got SOURCE TEXT" for each datagram to UDP port 9, and obeys these lines on standard input:
//
//     send ADDRESS TEXT    sends TEXT to port 9 of ADDRESS
//     routes               prints the routing table, and then "end"
//
// It prints "ready" once it routes, and ends with its input.

#include <linux/if_ether.h>
#include <net/if.h>
#include <netinet/in.h>
#include <ns3/aodv-helper.h>
#include <ns3/boolean.h>
#include <ns3/config.h>
#include <ns3/fd-net-device.h>
#include <ns3/global-value.h>
#include <ns3/internet-stack-helper.h>
#include <ns3/ipv4-address-helper.h>
#include <ns3/ipv4-routing-protocol.h>
#include <ns3/rng-seed-manager.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/udp-socket-factory.h>
#include <ns3/uinteger.h>
#include <sys/socket.h>

#include <cstdio>
#include <iostream>
#include <sstream>
#include <string>
#include <thread>
#include <vector>

// Last, because its macros have the names of constants of ns-3.
#include <linux/if_packet.h>

namespace {

constexpr uint16_t kPort = 9;

// A device on a packet socket, with the interface's own MAC address. Null on failure.
ns3::Ptr<ns3::FdNetDevice> OpenDevice(const std::string& interface) {
    sockaddr_ll link{};
    link.sll_family = AF_PACKET;
    link.sll_protocol = htons(ETH_P_ALL);
    link.sll_ifindex = static_cast<int>(if_nametoindex(interface.c_str()));
    auto* address = reinterpret_cast<sockaddr*>(&link);
    socklen_t size = sizeof link;
    const int descriptor = link.sll_ifindex == 0 ? -1 : socket(AF_PACKET, SOCK_RAW, 0);
    if (descriptor < 0 || bind(descriptor, address, size) < 0 ||
        getsockname(descriptor, address, &size) < 0) {
        return nullptr;
    }
    ns3::Mac48Address mac;
    mac.CopyFrom(link.sll_addr);
    auto device = ns3::CreateObject<ns3::FdNetDevice>();
    device->SetAddress(mac);
    device->SetFileDescriptor(descriptor);
    return device;
}

// `cidr` is such as 10.77.0.2/16.
ns3::Ptr<ns3::Node> MakeNode(const ns3::Ptr<ns3::FdNetDevice>& device, const std::string& cidr) {
    const ns3::Ipv4Address address(cidr.substr(0, cidr.find('/')).c_str());
    const ns3::Ipv4Mask mask(cidr.substr(cidr.find('/')).c_str());
    // Nodes that shared a random stream would jitter in step.
    ns3::RngSeedManager::SetRun(address.Get());

    auto node = ns3::CreateObject<ns3::Node>();
    node->AddDevice(device);
    ns3::InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.SetRoutingHelper(ns3::AodvHelper());
    stack.Install(node);
    const ns3::Ipv4Address host(address.Get() & mask.GetInverse());
    ns3::Ipv4AddressHelper(address.CombineMask(mask), mask, host)
        .Assign(ns3::NetDeviceContainer(device));
    return node;
}

void Report(ns3::Ptr<ns3::Socket> socket) {
    ns3::Address from;
    while (const auto packet = socket->RecvFrom(from)) {
        std::cout << "got " << ns3::InetSocketAddress::ConvertFrom(from).GetIpv4() << ' ';
        packet->CopyData(&std::cout, packet->GetSize());
        std::cout << std::endl;
    }
}

void Obey(const ns3::Ptr<ns3::Socket>& socket, const std::string& line) {
    std::istringstream words(line);
    std::string verb;
    std::string address;
    std::string text;
    words >> verb >> address >> text;
    if (verb == "send" && !text.empty()) {
        const std::vector<uint8_t> bytes(text.begin(), text.end());
        socket->SendTo(bytes.data(), bytes.size(), 0,
                       ns3::InetSocketAddress(address.c_str(), kPort));
    } else if (verb == "routes") {
        const auto routing = socket->GetNode()->GetObject<ns3::Ipv4>()->GetRoutingProtocol();
        routing->PrintRoutingTable(ns3::Create<ns3::OutputStreamWrapper>(&std::cout));
        std::cout << "end" << std::endl;
    } else {
        std::cerr << "error: cannot read \"" << line << "\"; say send ADDRESS TEXT, or routes\n";
    }
}

}  // namespace

int main(int argc, char** argv) {
    const std::vector<std::string> arguments(argv + 1, argv + argc);
    if (arguments.size() != 2 || arguments[1].find('/') == std::string::npos) {
        std::cerr << "usage: node INTERFACE ADDRESS/LENGTH\n";
        return 2;
    }
    ns3::GlobalValue::Bind("SimulatorImplementationType",
                           ns3::StringValue("ns3::RealtimeSimulatorImpl"));
    ns3::GlobalValue::Bind("ChecksumEnabled", ns3::BooleanValue(true));
    // By default it drops all but three packets of a burst while it waits for ARP.
    ns3::Config::SetDefault("ns3::ArpCache::PendingQueueSize", ns3::UintegerValue(1000));

    const auto device = OpenDevice(arguments[0]);
    if (!device) {
        std::perror(("error: cannot open " + arguments[0]).c_str());
        return 1;
    }
    const auto node = MakeNode(device, arguments[1]);
    const auto socket = ns3::Socket::CreateSocket(node, ns3::UdpSocketFactory::GetTypeId());
    socket->Bind(ns3::InetSocketAddress(ns3::Ipv4Address::GetAny(), kPort));
    socket->SetRecvCallback(ns3::MakeCallback(&Report));

    // Reference counts are not atomic, so the thread that reads hands over nothing but text.
    const auto obey = [&socket](const std::string& line) { Obey(socket, line); };
    const auto read = [&obey] {
        for (std::string line; std::getline(std::cin, line);) {
            ns3::Simulator::ScheduleWithContext(0, ns3::Time(), [&obey, line] { obey(line); });
        }
        ns3::Simulator::ScheduleWithContext(0, ns3::Time(), [] { ns3::Simulator::Stop(); });
    };
    std::thread reader;
    std::cin.tie(nullptr);
    ns3::Simulator::Schedule(ns3::MilliSeconds(10), [&reader, &read] {
        reader = std::thread(read);
        std::cout << "ready" << std::endl;
    });
    ns3::Simulator::Run();
    reader.join();
    ns3::Simulator::Destroy();
}
