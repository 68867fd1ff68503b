"""Constraints beyond bounds. Every iterate is feasible; `region.py` is the place to start."""
