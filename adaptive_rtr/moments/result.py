"""`MomentResults`: what `fit_moments` returns."""

from dataclasses import dataclass

import pandas as pd

from ..results.parameters import ParameterEstimates
from ..results.record import ParameterRecord
from ..results.summary import Summary, simulation_errors
from ..tables.formats import number


@dataclass(frozen=True)
class JTest:
    """The result of `MomentResults.j_test`, which describes the fields."""

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, repr=False, eq=False)
class MomentResults(ParameterEstimates):
    """A fit from `fit_moments`. Start with `summary`.

    Attributes
    ----------
    moments : DataFrame
        A row for each moment: its `observed` mean, that mean's standard error `se`, and its
        `simulated` mean at the estimates.
    nobs : int
        The number of observations.
    draws : int
        The number of draws behind the estimates.
    weighting : str
        "optimal", "diagonal" or "given".
    history : DataFrame
        The iterations, as from `minimize_expectation`.
    """

    _record: ParameterRecord
    moments: pd.DataFrame
    nobs: int
    draws: int
    weighting: str
    history: pd.DataFrame
    _j_test: JTest

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT converged"
        return f"<MomentResults: {self.df_model} parameters, {len(self.moments)} moments, {state}>"

    def j_test(self) -> JTest:
        """Test whether the model can match all the moments, by Hansen's J test.

        The test is valid under any weighting, and allows for the simulation's noise.

        Returns
        -------
        JTest
            With the `statistic`; `df`, the moments beyond the parameters; and `pvalue`, from χ². A
            small one rejects the model. It is NaN if there are no such moments to test.
        """
        return self._j_test

    def summary(self) -> Summary:
        """Summarize the fit: its size, the J test, the estimates, the moments and any warnings.

        Returns
        -------
        Summary
            It prints in 80 columns, and shows as tables in a notebook.
        """
        counts = {"Observations": self.nobs, "Moments": len(self.moments)}
        counts |= {"Parameters": self.df_model, "Draws": self.draws}
        measures, test = {"Weighting": self.weighting}, self._j_test
        if test.df:
            measures |= {"J statistic": f"{test.statistic:.3f}"}
            measures |= {
                "  its degrees of freedom": str(test.df),
                "  its p-value": f"{test.pvalue:.3f}",
            }
        facts = {name: f"{count:,}" for name, count in counts.items()}
        summary = Summary(self, "Method of simulated moments", facts, measures)
        summary.tables[""]["sim err"] = simulation_errors(self.simulation_se, self)
        moments = self.moments.map(number).rename(index=str, columns={"se": "std err"})
        summary.tables["Moments"] = moments.rename_axis(None)
        summary.notes.append("std err comes from the data, and sim err from the draws.")
        return summary
