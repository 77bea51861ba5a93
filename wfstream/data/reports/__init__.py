"""Mediation reports: from tables, through tallies and floors, to each slot's waterfall and a scenario."""
