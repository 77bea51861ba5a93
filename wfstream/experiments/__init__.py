"""Comparisons of learners.

`compare` checks each learner and network (`learner_specs`, `network_specs`), and makes a task of each learner
in each replicate (`replicates`). `executors` run the tasks that `store` does not have, and `statistics` turns
the finished runs into `results`. `sources` and `fingerprints` identify a user's code, both to key its runs
and to send it to workers.
"""
