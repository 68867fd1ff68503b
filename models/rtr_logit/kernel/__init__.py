"""The logit's likelihood, as kernels for `adaptive_rtr.likelihood`, and its predictions.

`multinomial` is NumPy. `mixed` and `forecast` call compiled code, which works on one person at a
time and on 32 of their draws at once. A block of draws goes through `coefficients`, which makes
tastes, and `choices`, which gives the probability of what the person chose. Derivatives come
back the same way, and through `following`. `likelihood` and `posterior` hold the entry points.
"""
