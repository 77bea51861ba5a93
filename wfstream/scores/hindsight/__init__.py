"""The optimum and the regret of a trace, in hindsight.

`sales` works out what waterfalls earn from recorded requests, `search` finds the one that earns most, and
`scorer` joins the two to a scenario.
"""
