"""Numba code that works on 32 draws at once. `import adaptive_rtr` does not load it."""
