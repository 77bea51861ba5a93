"""Mediation reports, from tables to each slot's waterfall.

A report passes through these steps, which `report` joins:

1. `rows` checks the rows, and sums those of each line within each of the `periods`.
2. `configured_prices` prices the lines that a platform's configuration has, which `configurations` reads.
3. `bidders` sets apart the rows that have no fixed price.
4. `slots` decides which lines form one waterfall.
5. `floors` finds each line's price, with `price_list` and `line_names`.
6. `waterfalls` puts the lines in order, as the vendor-neutral types of `observed`.

`candidate` reads a waterfall that the publisher proposes.
"""
