# After Euro NCAP's tests of a cruise control, on a straight road. This claims no compliance.
# docs/checks.md lists the keys. The speeds are those of 60 to 130 km/h.

a stopped car: &approach
  gap_m: 250
  lead_speed_mps: 0
  duration_s: 35
  each: {speed_mps: [16.67, 19.44, 22.22, 25, 27.78, 30.56, 33.33, 36.11]}
a car at 20 km/h: {<<: *approach, lead_speed_mps: 5.56}
a car at 60 km/h:
  <<: *approach
  lead_speed_mps: 16.67
  duration_s: 100
  each: {speed_mps: [19.44, 22.22, 25, 27.78, 30.56, 33.33, 36.11]}
a car brakes from 50 km/h: # its 4 m/s² is unverified
  {speed_mps: 13.89, set_speed_mps: 15.28, duration_s: 15, events: [{at_s: 5, accel: -4}]}

# Nothing here moves sideways, so a car is taken to be seen 1 s before its lane change ends.
a car at 10 km/h cuts in at 50:
  {speed_mps: 13.89, free_road: true, duration_s: 15, events: [{at_s: 5, gap_m: 11.1, speed_mps: 2.78}]}
a car at 70 km/h cuts in at 120:
  {speed_mps: 33.33, free_road: true, duration_s: 15, events: [{at_s: 5, gap_m: 34.7, speed_mps: 19.44}]}

# The leader leaves the lane 3 s before it would hit a stopped car.
a cut-out at 50 km/h:
  {speed_mps: 13.89, set_speed_mps: 19.44, duration_s: 20, events: [{at_s: 5, further_m: 41.7, speed_mps: 0}]}
a cut-out at 70 km/h:
  {speed_mps: 19.44, set_speed_mps: 25, duration_s: 20, events: [{at_s: 5, further_m: 58.3, speed_mps: 0}]}
