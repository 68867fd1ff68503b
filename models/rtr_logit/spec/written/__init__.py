"""The part of a model that is written as expressions: its utility, latent variables and indicators.

- `definition`: what the user wrote, apart from any data. Start here.
- `syntax` and `indicators`: the trees of those expressions, and an indicator's answers.
- `options`: the checks of `ChoiceModel`'s options against the data.
- `inputs` and `nodes`: from a specification and a table to the nodes of an expression graph.
- `linearization`: the utility's derivatives in its coefficients, as columns of a design.
"""
