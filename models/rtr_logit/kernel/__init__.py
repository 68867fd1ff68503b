"""The compiled kernel. It works on one person at a time, and on 32 of their draws at once.

A block of draws passes through three stages: `draws` makes standard draws, `coefficients` turns
them into tastes, and `choices` gives the probability of what the person chose. Derivatives
travel back the same way. `likelihood` and `posterior` hold the entry points.
"""
