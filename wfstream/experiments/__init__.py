"""Comparisons of learners, and sweeps of them.

`compare` checks each learner and network (`learner_specs`, `network_specs`) and makes a plan. `sweep` makes
one for each point of its `grid` (`planning`, `options`). `running` makes a task of each learner in each
replicate (`replicates`). `executors` run the tasks that `store` does not have, and `statistics` turns the
finished runs into `results`. `sources` and `fingerprints` identify a user's code, both to key its runs and to
send it to workers.
"""
