# Cars of one fleet, controlled at 20 Hz, whose brakes are known closely enough to link at 0.7 s.
preset: vehicles/car
task:
  period_s: 0.05
  time_gap_s: 0.7
  reward:
    spacing: 5  # a softer gap lets slow swings grow along so close a platoon
  link:
    min_time_gap_s: 0.7
  vehicle:
    lag_s: 0.35
    min_lag_s: 0.3
    max_lag_s: 0.4
    delay_s: 0.15
    max_delay_s: 0.15
    min_gain: 0.95
    max_gain: 1.05
    max_brake: 7.6
    hardest_brake: 8
    max_speed: 33
  road:
    max_grade: 0.04
  radar:
    latency_s: 0.05
  radio:
    latency_s: 0.05
    loss: 0.1
    burst_s: 0.056  # each message is lost by its own chance
    outage_every_s: null
