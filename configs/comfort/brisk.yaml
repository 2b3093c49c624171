# It closes and reopens gaps sooner. Give it to fit after a vehicle file, or to export for a trained run.
task:
  name: highway
  memory: true
  comfort: {approach_brake: 2.0, reopen_mps: 2.2}
