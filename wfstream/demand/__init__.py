"""Demand as tables of acceptance probabilities, and the expected reward of a waterfall on them."""
