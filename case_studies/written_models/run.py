"""Model files for `ChoiceModel`, from neutral starts: agreement with published fits, and time."""

import sys

from ..choice_models import print_xlogit_time, published, timed
from .cases import LONGEST, NAMES, Case


def main() -> None:
    print_xlogit_time()
    Case("route_regret_normal").fit()  # which loads or compiles the kernels
    for name in sys.argv[1:] or [each for each in NAMES if each != LONGEST]:
        case = Case(name)
        seconds, fit = timed(case.fit, 1 if name == LONGEST else 3)
        assert fit.converged
        print(
            name,
            len(fit.params),
            fit.draws,
            f"{case.distances(fit).abs().max():.2f}",
            f"{fit.llf - published()[name]['loglik']:+.2f} ± {fit.llf_simulation_se:.2f}",
            f"{seconds:.2f} s",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()
