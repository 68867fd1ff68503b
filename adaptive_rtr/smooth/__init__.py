"""Deterministic functions, with the interface of `scipy.optimize.minimize`."""
