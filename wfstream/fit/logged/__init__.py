"""The estimates that `from_logs` makes a scenario of, from a sample of a log's requests.

1. `calls` sorts the sample by slot and network.
2. `valuations` finds each network's bid share, and so what each request showed of its valuation.
3. `scales` finds how features multiply valuations.
4. `curves` finds the distribution of what is left, and the correlation between networks.
5. `durations` finds latencies, timeouts and patience.
"""
