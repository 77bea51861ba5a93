"""Drives summaries, checks and learners from a log."""
