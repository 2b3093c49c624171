# After ISO 15622's limits on acceleration, braking and jerk, as others report them. This claims no
# compliance. docs/checks.md lists the keys.

speeding up on a free road:
  free_road: true
  set_speed_mps: 25
  within_iso_15622: true
  each: {speed_mps: [0, 10, 20]}
behind a leader who pulls away:
  set_speed_mps: 25
  events: [{at_s: 4, accel: 3}, {at_s: 9, accel: 0}]
  within_iso_15622: true
  each: {speed_mps: [0, 10]}
stopping behind a leader who brakes at 2.5 m/s²:
  events: [{at_s: 6, accel: -2.5}]
  ends_at_mps: 0
  within_iso_15622: true
  each: {speed_mps: [5, 10, 15, 20, 25, 30]}
arriving behind a slower car:
  gap_m: 200
  lead_speed_mps: 10
  duration_s: 50
  within_iso_15622: true
  each: {speed_mps: [15, 20, 25, 30]}
