# The estimator, its files and its page, in a live run. The including graph connects its sensors and fixes.
include: [page.yaml]

nodes:
  estimator:
    type: estimator
    restart: {max: 100, backoff_s: 0.1}

  results:
    type: results
    restart: {max: 100, backoff_s: 0.1}
    inputs:  # a slow disk must not hold up the pose
      states: {from: estimator.states, queue: 500, when_full: drop_oldest}
      updates: {from: estimator.updates, queue: 100, when_full: drop_oldest}
