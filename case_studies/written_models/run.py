"""Model files for `ChoiceModel`, from neutral starts: agreement with published fits, and time."""

import argparse
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from ..choice_models import print_xlogit_time, published, timed
from .cases import FOLDER, LONGEST, NAMES, Case

IN_BIOGEME = (
    "mode_choice_income",
    "swissmetro_box_cox",
    "route_regret_mu",
    "optima_hybrid_normal",
    "drug_hybrid_ordered",
)


def in_biogeme(python: str, case: Case) -> str:
    """Return Biogeme's difference from the published log-likelihood, and its time."""
    with TemporaryDirectory() as folder:
        case.raw_table.to_csv(path := Path(folder, "table.csv"), index=False)
        command = [python, FOLDER / "with_biogeme.py", case.name, path]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    llf, seconds = map(float, printed.split()[-2:])
    return f"Biogeme {llf - published()[case.name]['loglik']:+.2f}, {seconds:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[each for each in NAMES if each != LONGEST])
    parser.add_argument("--biogeme", metavar="PYTHON", help="an interpreter that has Biogeme")
    given = parser.parse_args()
    print_xlogit_time()
    Case("route_regret_normal").fit()  # which loads or compiles the kernels
    for name in given.names:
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
            in_biogeme(given.biogeme, case) if given.biogeme and name in IN_BIOGEME else "",
            sep=" | ",
            flush=True,
        )


if __name__ == "__main__":
    main()
