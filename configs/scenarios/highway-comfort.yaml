# What the check `comfort` drives: what a test driver expects of a production cruise control.
# docs/checks.md lists the keys.

catching up at the set speed:
  speed_mps: 25
  lead_speed_mps: 23
  gap_m: 110
  followers: 2
  radio: working
  duration_s: 50
  max_over_set_speed_mps: 0.28  # 1 km/h
engaged a second behind a car: &engaged
  {speed_mps: 30, gap_m: 30, duration_s: 15, max_brake: 2.2, takeover: false}
engaged far too close: {<<: *engaged, speed_mps: 20, gap_m: 14}
the driver adds throttle and lets go:
  speed_mps: 20
  set_speed_mps: 24
  duration_s: 20
  events: [{at_s: 6, pedal: 1}, {at_s: 8, pedal: 0}]
  within_comfort_brake: true
  takeover: false
a faster car cuts in:
  speed_mps: 20
  free_road: true
  duration_s: 20
  events: [{at_s: 6, gap_m: 15, speed_mps: 23}]
  max_speed_lost_mps: 0.6
  takeover: false
the leader changes lanes:
  speed_mps: 20
  set_speed_mps: 24
  duration_s: 15
  events: [{at_s: 8, further_m: 2000}]
  max_speed_lost_mps: 0.3
a slowing leader changes lanes:
  speed_mps: 20
  set_speed_mps: 24
  duration_s: 15
  events: [{at_s: 4, accel: -1.5}, {at_s: 9, further_m: 2000}]
  max_added_decel: 0.2
the leader turns off:
  speed_mps: 4
  duration_s: 20
  events: [{at_s: 6, further_m: 2000}]
  max_speed_lost_mps: 0.5
  takeover: false
a lower set speed:
  speed_mps: 36.1
  free_road: true
  duration_s: 30
  events: [{at_s: 6, set_speed_mps: 27.8}]
  max_decel: 1
  ends_at_mps: 27.8
stopping and pulling away: &stopping
  speed_mps: 6
  set_speed_mps: 15
  events: [{at_s: 4, accel: -1}, {at_s: 22, accel: 0.4}]
  within_comfort_brake: true
  takeover: false
  max_rollback_m: 0.08  # a lag takes some tenths of a second from braking to driving
stopping on a 10% climb: &steep
  {speed_mps: 4, grade: 0.1, duration_s: 30, events: [{at_s: 6, accel: -1}], max_rollback_m: 0.5}
the same with an unsigned wheel speed: {<<: *steep, unsigned_speed: true}
engaged at rest on a 10% climb: {<<: *steep, speed_mps: 0, events: [], max_rollback_m: 1}
engine and brakes in steady following:
  {speed_mps: 20, set_speed_mps: 24, grade: 0, duration_s: 50, max_switches_per_min: 6}
