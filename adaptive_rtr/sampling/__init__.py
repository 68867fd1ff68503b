"""Means over random draws."""
