# From `radio.iq` to `carrier.fixes`. Each dechirp shares its channel's actor, which saves a 2 MB hop.
count: {from: channel_0.antennas, default: 3}  # channel_0, channel_1 and so on: one for each antenna

nodes:
  channel_{n}:
    type: receive_channel
    inputs: {iq: {from: radio.iq, queue: 3}}
    params: {channel: "{n}", channels: "{count}"}
  dechirp_{n}:
    type: dechirp
    actor: channel_{n}
    inputs: {chirps: {from: "channel_{n}.chirps", queue: 1}}
  tag_phase:
    type: tag_phase
    inputs:
      spectra: dechirp_{n}.spectra
  angle:
    type: angle_search
    replicas: 1
    inputs: {phases: tag_phase.phases}
  carrier:
    type: carrier_phase
    actor: angle
    inputs: {paths: angle.paths}
