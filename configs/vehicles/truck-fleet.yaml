# Trucks of one fleet, whose brakes are known closely enough to link at 0.8 s.
preset: vehicles/truck
task:
  time_gap_s: 0.8
  min_time_gap_s: 2.2  # behind any other vehicle
  link:
    min_time_gap_s: 0.8
  vehicle:
    lag_s: 0.55
    min_lag_s: 0.5
    max_lag_s: 0.65
    delay_s: 0.3
    max_delay_s: 0.35
    min_gain: 0.95
    max_gain: 1.05
    max_brake: 5.8
    hardest_brake: 6.3
  guard:
    margin_m: 0.7  # with 1 m, two lost messages in a row would often wake the guard
  radio:
    latency_s: 0.05
    loss: 0.1
    burst_s: 0.056  # each message is lost by its own chance
    outage_every_s: null
