"""Simulated likelihoods: sums over groups of logs of means. `kernel.py` is the place to start."""
