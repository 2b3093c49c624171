# It closes and reopens gaps sooner. Give it to fit after a vehicle file, or to export for a trained run.
task:
  comfort: {approach_brake: 2.0, set_speed_brake: 0.85, reopen_mps: 2.2}
