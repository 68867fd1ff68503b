"""`fit_likelihood`: a likelihood that the user writes in NumPy, as a kernel of the engine."""
