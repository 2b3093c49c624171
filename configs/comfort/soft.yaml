# A softer ride. Give it to fit after a vehicle file, or to export for a trained run.
task:
  name: highway
  memory: true
  comfort: {accel: 1.4, jerk: 2.0, approach_brake: 1.0, set_speed_brake: 0.5, reopen_mps: 1.0}
