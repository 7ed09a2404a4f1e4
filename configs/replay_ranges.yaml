# Replay a recording of ranges or TDoA, such as UWB's, and score it if it has a truth.
#   marvel replay_ranges --input RECORDING --out FOLDER
params:
  recording: ${input}
  rig: ${input}  # the folder's rig.yaml if it has one, or else the defaults
  out: ${out}
  origin: first_position  # so that the positions from before the heading is known are in the same frame
  pace: 0  # 1 replays in real time

nodes:
  sensors:
    type: ranges_replay
    actor: estimator

  estimator:
    type: estimator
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
