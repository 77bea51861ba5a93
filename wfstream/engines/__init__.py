"""Joins a market, a learner and subscribers into a run."""
