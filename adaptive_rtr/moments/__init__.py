"""The method of simulated moments, as a thin layer on `minimize_expectation` with an `outer`."""
