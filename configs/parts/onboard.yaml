# From the LoRa link and the IMU to `estimator.states`. The including graph names both serial ports.
include: [live_estimator.yaml]

nodes:
  link:
    type: link_receiver

  estimator:
    inputs: {fixes: {from: link.fixes, queue: 30, when_full: drop_oldest}}

  results:
    inputs: {fixes: {from: link.fixes, queue: 100, when_full: drop_oldest}}
