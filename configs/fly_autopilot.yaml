# vehicle.yaml, and a mission flown by ArduPilot or PX4. Read docs/flight.md first.
# The mission begins when the pilot has armed and selected GUIDED or Offboard. --set arm=true arms by itself.
include: ["${configs}/vehicle.yaml"]  # or vehicle_autopilot_imu.yaml

params:
  arm: false
  hold_s: 3  # to be down before the autopilot has drifted far on its IMU

nodes:
  mission:
    type: mission
    actor: bridge
    restart: {max: 100, backoff_s: 0.1}
    params: {shape: square, size_m: 4, height_m: 2, speed_m_s: 1}
    inputs:
      states: {from: estimator.states, when_full: latest}
      clearance: {from: bridge.clearance, when_full: drop_oldest}

  bridge:
    actor: bridge
    inputs: {setpoints: {from: mission.setpoints, when_full: latest}}

  estimator:
    inputs:  # the autopilot's downward rangefinder, if it has one
      rangefinder: {from: bridge.rangefinder, queue: 200, when_full: drop_oldest}

  page:
    inputs: {setpoints: {from: mission.setpoints, queue: 50, when_full: drop_oldest}}
