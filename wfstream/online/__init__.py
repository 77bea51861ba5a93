"""Training a learner on events from real traffic, and recommending what to play next.

`learn` reads the input. A `Trainer` builds the learner, and restores and saves its state. A `LearnerDriver`
shows it each event, once `eventlog/repair.py` has completed them. `inference` stands in for a scenario.

The driver also keeps a `tally` of `counts` for each of the `segments`, from which `recommend` works:

1. `logged` finds the waterfalls that are played today.
2. `estimate` draws demand that agrees with the counts and the `payments`.
3. `caution` finds a waterfall that gains in nearly all the draws.
"""
