# The operator's live page. Its edges drop what it cannot take, so it never holds up a sender.
# The including graph connects `fixes` and, with a mission, `setpoints`.
nodes:
  page:
    type: live_page
    restart: {max: 100, backoff_s: 0.1}
    inputs:
      states: {from: estimator.states, queue: 50, when_full: drop_oldest}
      updates: {from: estimator.updates, queue: 50, when_full: drop_oldest}
