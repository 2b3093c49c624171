# A passenger car, with errors the size of those in real cars' logs.
task:
  name: highway
  memory: true
  time_gap_s: 1.2
  min_time_gap_s: 1.2
  max_time_gap_s: 2.2
  vehicle:
    lag_s: 0.4
    min_lag_s: 0.15
    max_lag_s: 0.5
    delay_s: 0.2
    max_delay_s: 0.2
    min_gain: 0.85
    max_gain: 1.15
    max_brake: 8
    accel_noise: 0.05
    speed_cutoff_mps: 0.5  # below this, the wheel speed may read 0
  road:
    max_grade: 0.06
  radar:
    latency_s: 0.1
