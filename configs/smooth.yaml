# Solve a whole recording at once: the best trajectory, and the noise levels that it suggests.
#   marvel smooth --input RECORDING --out FOLDER
include: [parts/radio_path.yaml]

params:
  recording: ${input}
  rig: ${input}/rig.yaml
  out: ${out}

nodes:
  radio:
    type: radio_replay

  sensors:
    type: sensor_replay
    actor: estimator

  estimator:
    type: smoother
    in_time_order: true
    inputs:
      imu: sensors.imu
      baro: sensors.baro
      rangefinder: sensors.rangefinder
      fixes: carrier.fixes

  results:
    type: results
    actor: estimator
    params:
      truth: ${input}/truth.tum
    inputs:
      states: estimator.states
      updates: estimator.updates
      fixes: carrier.fixes
