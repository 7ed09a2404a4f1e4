# The computer on the ground: USRPs, the radio path, and a fix per sweep over the LoRa link.
# Its other half is vehicle.yaml. See docs/hardware.md, and its radio rules before you transmit.
include: ["${configs}/parts/live_radio_path.yaml"]

params:
  rig: ${configs}/rigs/default.yaml  # or wide, or two_antennas; then the one that `marvel calibrate` wrote
  out: ${out}
  transmit: false  # for the USRP and the modem
  band_hz: [902e6, 928e6]

nodes:
  radio:
    type: usrp
    restart: {max: 100, backoff_s: 0.1}
    params:
      model: x310  # or b210, with the rig two_antennas
      addresses: []  # each X310's IP address; the first transmits

  link:
    type: link_sender
    restart: {max: 100, backoff_s: 0.1}
    params:
      device: /dev/serial/by-id/your-rnode
    inputs: {fixes: {from: carrier.fixes, when_full: drop_oldest}}

  results:
    type: results
    restart: {max: 100, backoff_s: 0.1}
    inputs: {fixes: {from: carrier.fixes, queue: 100, when_full: drop_oldest}}

  page:
    type: live_page
    actor: results
    restart: {max: 100, backoff_s: 0.1}
    inputs: {fixes: {from: carrier.fixes, queue: 50, when_full: drop_oldest}}
