"""Comparisons of learners: replicates, statistics and executors."""
