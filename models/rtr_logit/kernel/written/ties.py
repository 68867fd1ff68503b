"""The exact probability of a tie in a ranking (Allison and Christakis 1994).

A tie says that some alternatives all come before the lower ones, in an order that is not known. So
its probability is the exploded logit's, summed over those orders. With L the sum of exp(V) over the
lower alternatives, the probability f(S) that those in a set S come first is found recursively:

    f(S) = Σ exp(Vₜ) f(S without t) / (L + Σ exp(Vₜ)),    over t in S, and f of nothing is 1.

The usual shortcuts, of Breslow and of Efron, would bias the coefficients towards zero.
"""

from itertools import combinations

from adaptive_rtr.graph.functions import logsumexp
from adaptive_rtr.graph.nodes import Node


def log_probabilities_of_ties(utilities: list[Node], log_sum_of_lower: Node) -> list[Node]:
    """Return log f for the first of these alternatives, for the first two, and so on."""
    members = range(len(utilities))
    log_f: dict[tuple[int, ...], Node] = {(): log_sum_of_lower.graph.zero}
    log_sums: dict[tuple[int, ...], Node] = {(): log_sum_of_lower}
    for size in range(1, len(members) + 1):
        for tied in combinations(members, size):
            log_sums[tied] = logsumexp([log_sums[tied[:-1]], utilities[tied[-1]]])
            orders = [utilities[t] + log_f[tied[:k] + tied[k + 1 :]] for k, t in enumerate(tied)]
            log_f[tied] = (logsumexp(orders) if size > 1 else orders[0]) - log_sums[tied]
    return [log_f[tuple(range(last + 1))] for last in members]
