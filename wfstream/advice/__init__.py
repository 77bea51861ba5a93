"""From a slot's fill rates to demand curves, a better waterfall, and the changes that lead to it.

`advise` reads the reports, and `slot` takes each slot through these steps:

1. `posterior` draws many sets of demand `curves` that agree with the counts and with the `prior`.
2. `search` finds the lines with the highest expected `rewards` within the user's `constraints`.
3. `edits` turns them into changes to today's waterfall, and `trials` picks the prices to test next.

Then `caveats` says which assumptions the report breaks, and `export` writes the `results` to files.
Nothing here loads Numba, so a first run is as fast as a later one.
"""
