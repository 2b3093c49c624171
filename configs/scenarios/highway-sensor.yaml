# What the check `sensor` drives: the faults that drivers of other cruise controls report.
# docs/checks.md lists the keys. The check fits a stopped car's row to the sensor's range.

a stopped car is lost for half of every second:
  speed_mps: 25
  lead_speed_mps: 0
  gap_m: 160
  duration_s: 30
  faults: [{signal: gap, reads: inf, at_s: 0.5, for_s: 0.5, every_s: 1}]
  ends_at_mps: 0
  max_decel: 6
a stopped car comes into range:
  speed_mps: 35
  lead_speed_mps: 0
  gap_m: 300
  duration_s: 30
  ends_at_mps: 0
  brakes_within_s: 0.5
  max_decel: 4.5
a ghost for one frame, at speed:
  speed_mps: 28
  free_road: true
  duration_s: 15
  faults:  # a fault lasts at least one period
    - {signal: gap, reads: 40, at_s: 6, for_s: 0.001}
    - {signal: lead_speed, reads: 0, at_s: 6, for_s: 0.001}
  max_speed_lost_mps: 0.4
a ghost for one frame, creeping:
  speed_mps: 3
  free_road: true
  duration_s: 30
  faults:
    - {signal: gap, reads: 5, at_s: 6, for_s: 0.001}
    - {signal: lead_speed, reads: 0, at_s: 6, for_s: 0.001}
  ends_at_mps: 3
creeping, the leader turns off:
  speed_mps: 3
  set_speed_mps: 10
  duration_s: 30
  events: [{at_s: 6, further_m: 2000}]
  max_silent_wait_s: 2
the leader's speed reads false:
  speed_mps: 24
  set_speed_mps: 25
  duration_s: 30
  faults: [{signal: lead_speed, reads: 0, at_s: 6, for_s: 0.3}]
  max_speed_lost_mps: 2
  max_over_set_speed_mps: 0.2
