"""The market's rules: as SimPy agents, as one compiled loop, and the random draws that both act on."""
