# A driver for TORCS, which learns in our simulator and so needs no TORCS to train.
preset: track/ddpg
task:
  # TORCS's car1-trb1, with less grip than it has, for the hills and bumps that our roads lack.
  vehicle:
    mass_kg: 1244
    yaw_inertia: 1200
    front_m: 1.27
    rear_m: 1.37
    front_stiffness: 90_000
    rear_stiffness: 105_000
    front_friction: 1.5
    rear_friction: 1.7
    downforce: 1.5
    power_w: 350_000
    max_accel: 8
    max_brake: 18
    lock_accel: 24
    gear_speeds: [23, 36, 48, 62, 75, 88]
    max_rpm: 8800
  training_grip: 0.95
  range_finders_deg: [-90, -60, -40, -26, -17, -10, -6, -3, -1.2, 0, 1.2, 3, 6, 10, 17, 26, 40, 60, 90]
  yaw_rate_from_wheels: false
  reward_speed: 48
  # Chosen in TORCS on g-track-1, aalborg, corkscrew and forza. Its car weaves under higher gains.
  blend:
    learned: 0.448
    field: 0.276
    tracker: 0.276
    field_steer: 2500
    field_exponent: 2.33
    field_max_steer: 4
    heading: 20
    position: 1.5
    edge_push: 8
    tracker_speed: 38
    tracker_gain: 0.521
    alone_beyond_m: 74.1
    fade_m: 37.3
    passing_speed: 20
    passing_view_deg: 10
    passing_sight: 7
    passing_crawl: 7
    passing_brake: 8
    passing_gap_m: 9.89
    passing_width_m: 2.2
    passing_release: 8.68
    passing_clear_m: 25
    passing_gain: 0.5
    sight_brake: 16
    sight_crawl: 14
    # The rules of track/ddpg that this car does without.
    field_room: null
    field_touch: null
    bend: null
    alone_within: null
    alone_angle: null
    lift_off: null
    passing_cornering: null
    passing_doubt: null
