"""Tracing: a NumPy function is called once with symbolic arguments, which record its graph.

- `trace`: the call itself. Start here.
- `array` and `recorder`: `Traced`, the symbolic array, and how the data become nodes.
- `handlers`: what each of NumPy's and SciPy's functions does with it.
- `rebinding`: how those functions come to see it, even in a list.
- `advice`: what to write in place of an operation that cannot be traced.
"""
