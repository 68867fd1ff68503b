"""The likelihood and the forecasts of a model that the logit's own kernel cannot take.

That is a model with a nonlinear utility, latent variables, or variation within a person. It becomes
an expression graph, which the toolkit differentiates and runs as a tape (`adaptive_rtr.tape`).

- `situations`: the utilities and the probabilities of a situation's alternatives. Start here.
- `likelihood`: the log-likelihood of the answers and the indicators.
- `forecast`, `welfare` and `simulation`: what follows from given parameters.
"""
