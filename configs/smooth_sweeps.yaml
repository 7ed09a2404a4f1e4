# As smooth.yaml, for a flight that keep_sweeps.yaml kept.
#   marvel smooth_sweeps --input FOLDER/sweeps --out FOLDER
include: ["${configs}/parts/chirp_path.yaml"]

params:
  recording: ${input}
  rig: ${input}/rig.yaml
  out: ${out}

nodes:
  chirps: {type: mcap_replay, actor: tag_phase, params: {topic: chirps}}
  imu: {type: mcap_replay, actor: estimator, params: {topic: imu}}
  baro: {type: mcap_replay, actor: estimator, params: {topic: baro}}
  rangefinder: {type: mcap_replay, actor: estimator, params: {topic: rangefinder}}

  tag_phase:
    inputs: {chirps: chirps.messages}

  estimator:
    type: smoother
    in_time_order: true
    inputs:
      imu: imu.messages
      baro: baro.messages
      rangefinder: rangefinder.messages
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
