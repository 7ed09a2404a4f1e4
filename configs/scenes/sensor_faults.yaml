# From take-off to landing in the yard, with one sensor after another going wrong.
scene: yard
motion: circle
from_ground: true
rangefinder: true
duration_s: 80
faults:
  - {kind: rotor_wash}
  - {kind: vibration, start_s: 12}
  - {kind: table, start_s: 25, duration_s: 4}
  - {kind: stuck_rangefinder, start_s: 36, duration_s: 6}
  - {kind: clipping, start_s: 50, duration_s: 3}
  - {kind: stuck_barometer, start_s: 60, duration_s: 8}
