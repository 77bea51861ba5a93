"""Estimated scores for a market in which features or a cycle scale each request's demand."""
