# Everything on one computer, with the IMU on a long cable and no link: for the bench.
# See docs/hardware.md, and its radio rules before you transmit.
include: ["${configs}/parts/live_radio_path.yaml", "${configs}/parts/microstrain.yaml"]

params:
  rig: ${configs}/rigs/default.yaml  # or wide, or two_antennas; then the one that `marvel calibrate` wrote
  out: ${out}
  transmit: false
  band_hz: [902e6, 928e6]

nodes:
  radio:
    type: usrp
    restart: {max: 100, backoff_s: 0.1}
    params:
      model: x310  # or b210, with the rig two_antennas
      addresses: []  # each X310's IP address; the first transmits

  imu:
    params:
      device: /dev/serial/by-id/your-microstrain

  estimator:
    inputs: {fixes: {from: carrier.fixes, when_full: drop_oldest}}

  results:
    inputs: {fixes: {from: carrier.fixes, queue: 100, when_full: drop_oldest}}

  page:
    inputs: {fixes: {from: carrier.fixes, queue: 50, when_full: drop_oldest}}
