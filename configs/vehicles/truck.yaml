# A loaded 40 t truck, controlled at 20 Hz, with 360 kW at the wheels and slow air brakes.
task:
  name: highway
  memory: true
  period_s: 0.05
  standstill_m: 4
  time_gap_s: 2.4
  min_time_gap_s: 2.4
  max_time_gap_s: 3.2
  vehicle:
    lag_s: 0.6
    min_lag_s: 0.4
    max_lag_s: 0.8
    delay_s: 0.3
    max_delay_s: 0.4
    min_gain: 0.85
    max_gain: 1.15
    max_accel: 1.2
    comfort_brake: 3
    max_brake: 6
    hardest_brake: 6.9  # matters only with a link
    max_speed: 25
    accel_noise: 0.05
    speed_cutoff_mps: 0.5  # below this, the wheel speed may read 0
    power_w_per_kg: 9
  road:
    max_grade: 0.04
  radar:
    latency_s: 0.1
  energy:  # for fuel on a route; the controller does not use it
    mass_t: 40
    power_kw: 360
    drag_area_m2: 5.5
    rolling_resistance: 0.0055
    engine_drag_kw: 22
    efficiency: 0.43
