"""The typed scenario, and its file format.

`reading` finds a file and decodes its TOML. `parsing` checks each value and builds the classes of `model` and
`distributions`, and `consistency` checks what spans several keys. After that, a scenario is trusted.
"""
