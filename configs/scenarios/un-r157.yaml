# After the longitudinal scenarios of UN R157, over the ranges of the JRC's grids. This claims no
# compliance. docs/checks.md lists the keys. A car that cuts in appears in the lane at once.

a leader brakes:
  duration_s: 30
  events: [{at_s: 4}]
  each:
    speed_mps: &speeds [2.78, 8.33, 13.89, 19.44, 25.0, 30.56, 36.11]  # 10 to 130 km/h
    event.accel: [-0.49, -1.47, -2.45, -3.43, -4.41, -5.4, -6.38, -7.36, -8.34, -9.32]  # 0.05 to 0.95 g

a cut-out reveals a stopped car:
  duration_s: 20
  events: [{at_s: 4, further_m: 2, speed_mps: 0}]
  each:
    speed_mps: *speeds
    event.further_m: [2, 7, 12, 22, 32, 47, 62, 87, 117, 147]

a car cuts in:
  free_road: true
  duration_s: 15
  events: [{at_s: 4, gap_m: 1}]
  each:
    speed_mps: [13.89, 19.44, 25.0, 30.56, 36.11]  # 50 to 130 km/h
    event.slower_mps: [2.78, 5.56, 11.11]  # 10, 20 and 40 km/h
    event.gap_m: [1, 3, 5, 9, 15, 23, 35, 59]
