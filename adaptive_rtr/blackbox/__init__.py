"""Minimizing a noisy function from its values alone: black boxes and costly simulators.

`minimize_noisy` and `minimize_simulation` are the same run. They differ in whether calls can share
a seed. `select_best` is that run's selection by itself.

- `minimize`, `simulation` and `select`: the entry points. `problem` and `outputs` hold their
  checked arguments, and `domain` the points that these allow.
- `run`: the stages of a run. Start here.
- `search`: the trust-region search, made of `objective`, `control` and `rule`. `design` plans its
  calls in `pairs`, within an `ellipsoid`. `local_model`, `regression` and `noise` fit them,
  `subproblem` and `lattice` find the step, and `error_bars` the standard errors.
- `selection`: sequential elimination among designs. `neighbours` applies it to whole numbers.
- `validation`: estimates at the answer, from fresh runs.
- `calls`, `workers` and `checkpoint`: making the calls, within the budget.
"""
