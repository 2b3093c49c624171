# Further manoeuvres, for a controller with memory. docs/checks.md lists the keys.
# A time gap beyond the vehicle's range stands for the nearest that its driver can select.

steady following: {speed_mps: 20, set_speed_mps: 24, ends_within_m: 0.3, comfortable: true}
a longer time gap is selected: &selected
  speed_mps: 20
  set_speed_mps: 24
  duration_s: 60
  time_gap_s: 0.2
  events: [{at_s: 8, time_gap_s: 5}]
  ends_within_m: 0.3
  comfortable: true
a shorter time gap is selected:
  {<<: *selected, time_gap_s: 5, events: [{at_s: 8, time_gap_s: 0.2}], ends_within_m: 5}
engaged close behind a car: {speed_mps: 20, gap_m: 30, time_gap_s: 5, comfortable: true}
engaged far behind a car: {speed_mps: 15, gap_m: 100, set_speed_mps: 24, comfortable: true}

cut-in that is not closing:
  speed_mps: 20
  free_road: true
  events: [{at_s: 5, gap_m: 15, speed_mps: 20}]
  max_brake: 3.5
  takeover: false

at rest behind a car: &resting {speed_mps: 0, set_speed_mps: 20, duration_s: 15, max_speed_mps: 0.05}
at rest, the leader's speed reads false:
  {<<: *resting, faults: [{signal: lead_speed, reads: 3, at_s: 5, for_s: 0.5}]}
at rest, radar loses the car ahead: {<<: *resting, faults: [{signal: gap, reads: inf, at_s: 5}]}
creeping, radar loses a stopped car:
  speed_mps: 1.5
  lead_speed_mps: 0
  gap_m: 9
  set_speed_mps: 20
  duration_s: 15
  faults: [{signal: gap, reads: inf, at_s: 1}]
  ends_at_mps: 0
garbled messages while the leader brakes:
  speed_mps: 20
  radio: working
  duration_s: 20
  events: [{at_s: 5, accel: -2.5}]
  faults: [{signal: lead_command, reads: nan, at_s: 4}]
  takeover: false
radar gives no number for a second:
  speed_mps: 20
  set_speed_mps: 24
  duration_s: 70
  faults: [{signal: gap, reads: nan, at_s: 5, for_s: 1}]
  takeover: true
  ends_within_m: 1
