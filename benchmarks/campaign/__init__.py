"""Campaigns of random flights, which measure the estimator where it was not tuned."""
