# A MicroStrain, the estimator and its files. The including graph names the IMU's port and the fixes' source.
nodes:
  imu:
    type: microstrain

  estimator:
    type: estimator
    restart: {max: 3}
    inputs:
      baro: {from: imu.baro, queue: 200}
      imu: {from: imu.imu, queue: 200}

  results:
    type: results
    inputs:  # a slow disk must not hold up the pose
      states: {from: estimator.states, queue: 500, when_full: drop_oldest}
      updates: {from: estimator.updates, queue: 100, when_full: drop_oldest}
