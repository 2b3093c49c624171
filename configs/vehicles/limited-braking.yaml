# The car, through a cruise interface that brakes at only 3.5 m/s².
# The guard covers a leader who brakes no harder than that. For any other, the file raises `takeover`.
preset: vehicles/car
task:
  time_gap_s: 2.2
  min_time_gap_s: 2.2
  max_time_gap_s: 3.0
  vehicle:
    comfort_brake: 3
    max_brake: 3.5
    max_speed: 30  # any faster, it could not stop within the radar's range on a descent
  guard:
    lead_brake: 3.5
