# The manoeuvres that `cacc.evaluate` drives on the highway task. Add yours with manoeuvres=FILE.yaml.
# Figures follow the tests of openpilot, Plexe and Euro NCAP. docs/highway.md lists the keys.

stopped car, 25 m/s at 120 m: {speed_mps: 25, lead_speed_mps: 0, gap_m: 120}
stopped car, 20 m/s at 90 m: {speed_mps: 20, lead_speed_mps: 0, gap_m: 90}
stopped car, seen after 2 s: {speed_mps: 20, lead_speed_mps: 0, gap_m: 120, seen_after_s: 2}

leader stops at 1 m/s²: {speed_mps: 20, gap_m: 35, events: [{at_s: 5, accel: -1}]}
leader stops at 2 m/s²: {speed_mps: 20, gap_m: 35, events: [{at_s: 5, accel: -2}]}
leader stops at 3 m/s²: {speed_mps: 20, gap_m: 35, events: [{at_s: 5, accel: -3}]}

platoon emergency stop: &emergency
  speed_mps: 27.778
  set_speed_mps: 36
  followers: 8
  radio: working
  events: [{at_s: 5, accel: -8}]
platoon emergency stop, radio dead: {<<: *emergency, radio: dead}
sinusoid: {<<: *emergency, events: [], swing_mps: 2.778, swing_hz: 0.2, duration_s: 60}

cut-in, slower car at 50 m:
  {speed_mps: 20, free_road: true, events: [{at_s: 5, gap_m: 50, speed_mps: 15}]}
cut-in, same speed at 12 m:
  {speed_mps: 20, free_road: true, events: [{at_s: 5, gap_m: 12, speed_mps: 20}]}
cut-out:
  {speed_mps: 18, gap_m: 30, events: [{at_s: 5.3, further_m: 63.3, speed_mps: 12}]}

standstill: {speed_mps: 0, gap_m: 10, set_speed_mps: 20, ends_at_mps: 0}
pull away:
  speed_mps: 0
  gap_m: 10
  set_speed_mps: 20
  events: [{at_s: 10, accel: 1}, {at_s: 20, accel: 0}]
  ends_at_mps: 10
free road, from rest: {speed_mps: 0, free_road: true, set_speed_mps: 30, ends_at_mps: 30}
free road, slowing down: {speed_mps: 35, free_road: true, set_speed_mps: 20, ends_at_mps: 20}

# The rear-end tests start 4 s before the collision would be.
10 km/h onto a stopped car: {speed_mps: 2.778, lead_speed_mps: 0, gap_m: 11.1}
20 km/h onto a stopped car: {speed_mps: 5.556, lead_speed_mps: 0, gap_m: 22.2}
30 km/h onto a stopped car: {speed_mps: 8.333, lead_speed_mps: 0, gap_m: 33.3}
40 km/h onto a stopped car: {speed_mps: 11.111, lead_speed_mps: 0, gap_m: 44.4}
50 km/h onto a stopped car: {speed_mps: 13.889, lead_speed_mps: 0, gap_m: 55.6}
30 km/h onto one at 20: {speed_mps: 8.333, lead_speed_mps: 5.556, gap_m: 11.1}
40 km/h onto one at 20: {speed_mps: 11.111, lead_speed_mps: 5.556, gap_m: 22.2}
50 km/h onto one at 20: {speed_mps: 13.889, lead_speed_mps: 5.556, gap_m: 33.3}
60 km/h onto one at 20: {speed_mps: 16.667, lead_speed_mps: 5.556, gap_m: 44.4}
70 km/h onto one at 20: {speed_mps: 19.444, lead_speed_mps: 5.556, gap_m: 55.6}
80 km/h onto one at 20: {speed_mps: 22.222, lead_speed_mps: 5.556, gap_m: 66.7}
50 km/h, 12 m, leader at −2: {speed_mps: 13.889, gap_m: 12, events: [{at_s: 0, accel: -2}]}
50 km/h, 12 m, leader at −6: {speed_mps: 13.889, gap_m: 12, events: [{at_s: 0, accel: -6}]}
50 km/h, 40 m, leader at −2: {speed_mps: 13.889, gap_m: 40, events: [{at_s: 0, accel: -2}]}
50 km/h, 40 m, leader at −6: {speed_mps: 13.889, gap_m: 40, events: [{at_s: 0, accel: -6}]}
