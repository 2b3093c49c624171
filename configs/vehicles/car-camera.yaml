# The car with a camera in place of radar, like those of the public OpenLKA logs.
preset: vehicles/car
task:
  time_gap_s: 1.8
  min_time_gap_s: 1.8
  max_time_gap_s: 2.6
  vehicle:
    max_speed: 30
  radar:  # as identify measures it from those logs
    range_m: 130
    gap_noise_m: 0.05
    gap_noise_share: 0.014
    speed_noise_mps: 0.08
    speed_noise_per_m: 0.0023
    noise_lasts_s: 0.5
    fault_s: 0.4
    outlier_every_s: 36
    loss_every_s: 110
    ghost_every_s: 54
    false_speed_every_s: 11
