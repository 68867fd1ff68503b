"""Expression graphs, with exact first and second derivatives. This folder needs no compiler.

- `nodes`: the graph, in which equal expressions are one node. Start here.
- `operations`: the primitive operations, each with its NumPy function and partial derivatives.
- `functions`: the other functions, written in those operations.
- `derivatives`: gradients and Hessians, as further nodes of the same graph.
- `evaluation`: a graph's values by NumPy. `adaptive_rtr.tape` computes them as compiled code.
- `jumps`: where an expression is discontinuous in its latents.
- `syntax` and `text`: from an expression in text to its nodes.
"""
