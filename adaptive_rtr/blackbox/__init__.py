"""Minimizing a noisy function from its values alone: black boxes and costly simulators.

`minimize_noisy` and `minimize_simulation` are the same run. They differ in whether calls can share
a seed. `select_best` is that run's selection by itself.

- `minimize`, `simulation` and `select`: the entry points. `problem` and `outputs` hold their
  checked arguments, and `domain` the points that these allow.
- `run`: the stages of a run. Start here.
- `objective`, `control`, `rule` and `tuning`: the trust-region search. `design` plans its calls in
  `pairs`, within an `ellipsoid`. `fit` has a `local_model` of each output, by `regression` with the
  `noise` of the seeds. `error_bars` has the standard errors.
- `restricted`, `subproblem` and `lattice`: the step under constraints, limits and whole numbers.
  `projection` and `starts` find points that those allow.
- `selection`: sequential elimination among designs. `neighbours` applies it to whole numbers.
- `validation`: estimates at the answer, from fresh runs. It and `selection` use `means`.
- `calls`, `workers` and `checkpoint`: making the calls, within the budget.
"""
