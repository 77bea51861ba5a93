"""The true demand of a scenario, which only scores and the Offline baselines may see."""
