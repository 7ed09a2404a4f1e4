# Solve a whole recording of ranges or TDoA at once: the best trajectory, and the noise levels.
#   marvel smooth_ranges --input RECORDING --out FOLDER
params:
  recording: ${input}
  rig: ${input}  # the folder's rig.yaml if it has one, or else the defaults
  out: ${out}
  origin: first_position  # so that the positions from before the heading is known are in the same frame

nodes:
  sensors:
    type: ranges_replay
    actor: estimator

  estimator:
    type: smoother
    actor: estimator
    in_time_order: true
    params:
      method: ranges
    inputs:
      imu: sensors.imu
      baro: sensors.baro
      rangefinder: sensors.rangefinder
      ranges: sensors.ranges

  results:
    type: results
    actor: estimator
    params:
      truth: ${input}/truth.tum
    inputs:
      states: estimator.states
      updates: estimator.updates
      ranges: sensors.ranges
