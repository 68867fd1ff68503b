"""Solvers that minimize a quadratic model inside a ball."""
