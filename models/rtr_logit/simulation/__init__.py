"""Chooses the draws, and runs the kernel on them in threads."""
