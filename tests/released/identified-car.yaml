# A vehicle, identified from 180 s of driving. Check each assumed value.
task:
  name: highway               # assumed
  memory: true                # assumed
  period_s: 0.1               # assumed
  standstill_m: 3             # assumed
  time_gap_s: 1.6             # derived: what the guard needs
  min_time_gap_s: 1.6         # derived: what the guard needs
  max_time_gap_s: 2.6         # assumed
  vehicle:
    delay_s: 0.3              # measured: 0.31 s, in whole periods
    max_delay_s: 0.4          # measured: covers driving and braking
    lag_s: 0.487              # measured
    min_lag_s: 0.42           # measured
    max_lag_s: 0.59           # measured, plus half a period
    min_gain: 0.84            # measured: the gain was 0.89
    max_gain: 0.94            # measured
    accel_noise: 0.05         # measured
    max_accel: 2              # assumed
    comfort_brake: 3.5        # assumed
    max_brake: 8              # assumed: the log's hardest was 1.5, so test this
    max_speed: 40             # assumed
    power_w_per_kg: null      # assumed
  road:
    max_grade: 0.06           # assumed: the pull was -0.37 to +0.36 m/s², as on a grade of 0.04
  radar:
    range_m: 200              # assumed
    latency_s: 0.1            # assumed
    gap_noise_m: 0.1          # assumed
    speed_noise_mps: 0.05     # assumed
  guard:
    lead_brake: 8             # assumed
    margin_m: 1               # assumed
