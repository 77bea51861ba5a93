"""From a slot's fill rates to demand curves, a better waterfall, and the changes that lead to it."""
