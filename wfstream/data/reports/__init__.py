"""Mediation reports, from tables to each slot's waterfall.

A report passes through these steps, which `report` joins:

1. `rows` checks the rows, and sums those of each line.
2. `slots` decides which lines form one waterfall.
3. `floors` finds each line's price, with `price_list` and `line_names`.
4. `waterfalls` puts the lines in order, as the vendor-neutral types of `observed`.
"""
