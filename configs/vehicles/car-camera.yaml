# The car with a camera in place of radar, like those of the public OpenLKA logs.
preset: vehicles/car
task:
  time_gap_s: 1.8
  min_time_gap_s: 1.8
  max_time_gap_s: 2.6
  vehicle:
    max_speed: 30
  radar:
    range_m: 130
    gap_noise_share: 0.012
    speed_noise_per_m: 0.004
    noise_lasts_s: 0.3
    fault_s: 0.5
    outlier_every_s: 30
    loss_every_s: 30
    ghost_every_s: 40
    false_speed_every_s: 30
