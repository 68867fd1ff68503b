"""The logit's likelihood, as kernels for `adaptive_rtr.likelihood`, and its predictions.

In the mixed logit (Train 2009, chapter 6), person n has coefficients βₙ, drawn once from the
population. Given those, the probability that they choose alternative i in situation t is

    Pₙₜᵢ(βₙ) = exp(xₙₜᵢ · βₙ) / Σⱼ exp(xₙₜⱼ · βₙ),

or the nested logit's. The person's likelihood is the mean over βₙ of the product of the chosen
alternatives' probabilities. `adaptive_rtr.accumulation` takes that mean, with its derivatives in
the parameters. This folder supplies the product, for a block of draws at a time.

- Kernels: `mixed`; `wide`, for many fixed columns; and `multinomial`, with nothing random.
- Compiled stages: `probability` joins `coefficients`, `utilities`, `compiled_logit`,
  `compiled_nested` and `compiled_nested_derivatives`. `layout` describes their arrays.
- The same probabilities without draws, for `multinomial`: `numpy_logit` and `numpy_nested`.
- Predictions: `forecast` with its entry points in `posterior` and `forecast_derivatives`;
  `surplus`; and `simulation`. They share the stages above. `substitution` has the elasticities.
- `logit_forecast` and `logit_welfare` present those predictions to the results.
- `compilation` compiles all the entry points at once, on all cores.

The compiled code uses the toolkit's building blocks, from `adaptive_rtr.compiled`:

- An `@entry_point` is called from Python, and each `@stage` is a function that is inlined into one.
- A `Lanes` value holds one number for each draw of a block, and takes arithmetic as a scalar does.
  `splat(x)` has x in every lane.
- `order` is the highest derivative wanted: 0, 1 or 2. A Hessian is stored as its lower triangle,
  with entry (k, j) at `packed(k, j)`.
"""
