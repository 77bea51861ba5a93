"""The SimPy agents, and the random draws that they act on."""
