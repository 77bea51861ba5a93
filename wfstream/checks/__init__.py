"""The contract checks that every learner and network, ours or a user's, should pass."""
