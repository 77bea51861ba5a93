"""Optimisers: from acceptance probabilities and limits to a waterfall."""
