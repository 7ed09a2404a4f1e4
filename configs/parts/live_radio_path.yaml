# radio_path.yaml for a live run, in which a node that fails is restarted. A replay should fail instead.
include: [radio_path.yaml]

nodes:
  channel_{n}:
    restart: {max: 100, backoff_s: 0.1}
  dechirp_{n}:
    restart: {max: 100, backoff_s: 0.1}
  tag_phase:
    restart: {max: 100, backoff_s: 0.1}
  angle:
    restart: {max: 100, backoff_s: 0.1}
  carrier:
    restart: {max: 100, backoff_s: 0.1}
