"""Compiling kernels with Numba, and the conventions that they share. No other package imports Numba."""
