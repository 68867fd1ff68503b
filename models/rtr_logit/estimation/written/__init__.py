"""The estimation of a model that is run as a graph.

- `problem`: the protocol, where it differs from a linear logit's. Start here.
- `tapes`: the model's graph, compiled on first use.
- `estimate`, `start_values` and `screening`: a fit of a utility that is not linear.
"""
