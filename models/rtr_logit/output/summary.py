"""What a choice model's summary says."""

from adaptive_rtr.results import summary
from adaptive_rtr.tables.formats import number

from ..results.fit import Fit


class Summary(summary.Summary):
    def __init__(self, fit: Fit) -> None:
        counts = {"People": fit.n_people, "Choice situations": fit.nobs}
        super().__init__(fit, _title(fit), counts, "person")
        if not fit.draws:
            self.facts["Null log-likelihood"] = f"{fit.llnull:.3f}"
        self.facts["McFadden's rho-squared"] = f"{fit.prsquared:.4f}"
        if len(omitted := self._numbers.iloc[len(fit.params) :]):
            self.tables["Omitted by effects coding"] = summary.tested(omitted)
        if fit._specification.correlated:
            implied = fit.correlations().map(number)
            self.tables["Implied by the Cholesky factor"] = implied.set_axis(
                ["estimate", "std err", "[0.025", "0.975]"], axis=1
            )
        if fit._specification.classes:
            self.tables["Classes"] = fit.class_shares().map(number).to_frame()
        self.notes += model_notes(fit)


def _title(fit: Fit) -> str:
    specification, source = fit._specification, fit._record.source
    kinds = {
        "latent class": specification.classes,
        "mixed": specification.mixed,
        "cross-nested" if specification.nests.shares else "nested": specification.nests.names,
        "rank-ordered": source.get("rank") is not None,
        "best-worst": source.get("worst") is not None,
    }
    kind = " ".join(name for name, holds in kinds.items() if holds) or "multinomial"
    return f"{kind.capitalize()} logit" + " in willingness-to-pay space" * bool(specification.price)


def model_notes(fit: Fit) -> list[str]:
    specification, notes = fit._specification, []
    if specification.price is not None:
        outside = f" + {specification.unscaled.text}" if specification.unscaled else ""
        notes.append(f"Utility is scale * (the other terms - {specification.price.text}){outside}.")
    if specification.nests.lambdas:
        notes.append("z tests against 0, but a nest has no effect at lambda = 1.")
    if specification.scales:
        notes.append("A scale multiplies utility, and is 1 at the base level; z tests against 0.")
    if specification.classes:
        notes.append("member gives the log-odds of being in a class, against class 1.")
    for name, distribution in specification.mixed.items():
        if distribution.note:
            notes.append(
                f"{name} is {specification.random[name]}: {distribution.note.format(name)}."
            )
    return notes
