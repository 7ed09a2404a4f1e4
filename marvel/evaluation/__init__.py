"""Scoring a run against the truth."""
