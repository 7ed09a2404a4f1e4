# From the LoRa link to `estimator.states`. The including graph names the modem's port, and adds an IMU.
include: [live_estimator.yaml]

nodes:
  link:
    type: link_receiver
    restart: {max: 100, backoff_s: 0.1}

  estimator:
    inputs: {fixes: {from: link.fixes, queue: 100, when_full: drop_oldest}}

  results:
    inputs: {fixes: {from: link.fixes, queue: 100, when_full: drop_oldest}}

  page:
    inputs: {fixes: {from: link.fixes, queue: 50, when_full: drop_oldest}}
