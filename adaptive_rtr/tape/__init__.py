"""An expression graph as compiled code: a tape of instructions, and one interpreter for all tapes.

Numba compiles the interpreter for no latents, for one level of them and for two, each once, so a
new model compiles nothing. Each instruction acts on 32 values at a time, which share the cost of
decoding it.

Some terms come from other folders. `Lanes` are such 32 values, `Rows` is an array of `Lanes`, and a
*stage* is a compiled function that is inlined (`compiled/`). The *accumulation* sums a model's
probability over the draws (`accumulation/`). The *anchor* is the point at which the importance
sampling proposals were fitted (`likelihood/sample.py`).

- `instructions`: what a tape is. Start here.
- `assembly`: from a graph to a tape.
- `interpreter` and `elementary`: the compiled code that runs one, and its special functions.
- `rowwise`: tapes whose 32 values are rows of a table.
- `data`: the columns that a model reads, by group.
- `exact`: the kernel of a likelihood with no latents.
- `indices`, `programs`, `stages`, `model` and `kernel`: the kernel of one with latents, where the
  32 values are draws. It finds the model's indices, and hands the rest to `accumulation`.
- `nested` and `steps`: the integral over a second level of latents.
- `building`: the choice between those kernels.
- `means`: the means of any nodes over given draws, for forecasts.
"""
