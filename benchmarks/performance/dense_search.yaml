# The angle search on a grid so fine that it is the bottleneck.
include: ["${configs}/parts/chirp_path.yaml"]

params:
  rig: ${configs}/rigs/default.yaml

nodes:
  radio:
    type: simulator
    actor: tag_phase
    params: {pace: 0}
  angle:
    params: {step_deg: 0.005, paths: 6}
