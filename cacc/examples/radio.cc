// A platoon that broadcasts on IEEE 802.11p, among other senders on a six-lane road.
// It prints a row for each message from a car of the platoon to the one behind it.
#include <cstdio>
#include <vector>

#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/wave-mac-helper.h"
#include "ns3/wifi-80211p-helper.h"
#include "ns3/yans-wifi-helper.h"

using namespace ns3;

namespace {

const uint32_t kPlatoon = 9, kPlatoonBytes = 300, kOtherBytes = 1000;
const uint16_t kProtocol = 0x88dc;  // WAVE short messages
const double kSpacingM = 35, kSpeedMps = 25, kRoadM = 1000, kPeriodS = 0.1, kSettlingS = 0.5;

struct Message {
  uint32_t sender;
  double sent_s, received_s;
  uint64_t uid;
};
std::vector<Message> messages;
Ptr<UniformRandomVariable> chance;

void Send(Ptr<NetDevice> device, double due_s, double stop_s) {
  uint32_t car = device->GetNode()->GetId();
  Ptr<Packet> packet = Create<Packet>(car < kPlatoon ? kPlatoonBytes : kOtherBytes);
  double now_s = Simulator::Now().GetSeconds();
  if (car + 1 < kPlatoon && now_s > kSettlingS && now_s < stop_s)
    messages.push_back({car, now_s, -1, packet->GetUid()});
  device->Send(packet, device->GetBroadcast(), kProtocol);
  // With no jitter, two senders that collide once would collide for ever.
  double next_s = due_s + kPeriodS + chance->GetValue(0, 0.01);
  Simulator::Schedule(Seconds(next_s - now_s), &Send, device, due_s + kPeriodS, stop_s);
}

bool Receive(Ptr<NetDevice> device, Ptr<const Packet> packet, uint16_t, const Address &) {
  for (auto one = messages.rbegin(); one != messages.rend() && one->uid >= packet->GetUid(); ++one)
    if (one->uid == packet->GetUid() && one->sender + 1 == device->GetNode()->GetId())
      one->received_s = Simulator::Now().GetSeconds();
  return true;
}

}  // namespace

int main(int argc, char *argv[]) {
  uint32_t others = 0;
  double duration_s = 20;
  CommandLine words;
  words.AddValue("others", "The number of other senders", others);
  words.AddValue("duration", "The length of the log, in seconds", duration_s);
  words.Parse(argc, argv);
  chance = CreateObject<UniformRandomVariable>();

  NodeContainer cars(kPlatoon + others);
  MobilityHelper mobility;
  mobility.SetMobilityModel("ns3::ConstantVelocityMobilityModel");
  mobility.Install(cars);
  for (uint32_t car = 0; car < cars.GetN(); car++) {
    auto motion = cars.Get(car)->GetObject<ConstantVelocityMobilityModel>();
    bool ours = car < kPlatoon;
    double along_m = ours ? (kPlatoon / 2.0 - car) * kSpacingM : chance->GetValue(-0.5, 0.5) * kRoadM;
    motion->SetPosition({along_m, ours ? 0 : 3.5 * (1 + car % 5), 1.5});
    motion->SetVelocity({kSpeedMps + (ours ? 0 : chance->GetValue(-3, 3)), 0, 0});
  }

  YansWifiChannelHelper channel;
  channel.SetPropagationDelay("ns3::ConstantSpeedPropagationDelayModel");
  channel.AddPropagationLoss("ns3::LogDistancePropagationLossModel", "Exponent", DoubleValue(2.3),
                             "ReferenceLoss", DoubleValue(47.86));  // free space at 5.9 GHz and 1 m
  channel.AddPropagationLoss("ns3::NakagamiPropagationLossModel");
  YansWifiPhyHelper phy;
  phy.SetChannel(channel.Create());
  phy.Set("TxPowerStart", DoubleValue(20));
  phy.Set("TxPowerEnd", DoubleValue(20));
  StringValue rate("OfdmRate3MbpsBW10MHz");
  Wifi80211pHelper wifi = Wifi80211pHelper::Default();
  wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", rate, "ControlMode", rate,
                               "NonUnicastMode", rate);
  NetDeviceContainer devices = wifi.Install(phy, NqosWaveMacHelper::Default(), cars);

  double stop_s = kSettlingS + duration_s;
  for (uint32_t car = 0; car < cars.GetN(); car++) {
    Ptr<NetDevice> device = devices.Get(car);
    if (car < kPlatoon) device->SetReceiveCallback(MakeCallback(&Receive));
    double due_s = chance->GetValue(0, kPeriodS);
    Simulator::ScheduleWithContext(car, Seconds(due_s), &Send, device, due_s, stop_s);
  }
  Simulator::Stop(Seconds(stop_s + 0.5));
  Simulator::Run();
  Simulator::Destroy();

  std::puts("sender,receiver,sent_s,received_s");
  for (const Message &one : messages) {
    std::printf("%u,%u,%.6f,", one.sender, one.sender + 1, one.sent_s);
    if (one.received_s >= 0) std::printf("%.6f", one.received_s);
    std::puts("");
  }
}
