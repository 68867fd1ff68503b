"""The summary of a choice model's fit."""

from adaptive_rtr.results import summary
from adaptive_rtr.tables.formats import number

from ..results.estimates import class_labels
from ..results.fit import Fit


def summarize(fit: Fit) -> summary.Summary:
    """Return the summary of any fit, with a choice model's measures, tables and notes added."""
    description = fit._description
    counts = {"People": fit.n_people, "Choice situations": fit.nobs}
    found = summary.likelihood_summary(fit, description.title, counts, "person")
    if not fit.draws:
        found.facts["Null log-likelihood"] = f"{fit.llnull:.3f}"
    found.facts["McFadden's rho-squared"] = f"{fit.prsquared:.4f}"
    found.facts |= {label: f"{value:.3f}" for label, value in fit._record.measures.items()}
    if description.derived_rows:
        derived = fit.table().iloc[len(fit.params) :]
        found.tables[description.derived_heading] = summary.tested(derived)
    if fit._tastes is not None and fit._tastes.correlated:
        headings = ["estimate", "std err", "[0.025", "0.975]"]
        implied = fit.correlations().map(number).set_axis(headings, axis=1)
        found.tables["Implied by the Cholesky factor"] = implied
    if class_labels(fit):
        found.tables["Classes"] = fit.class_shares().map(number).to_frame()
    found.notes += description.notes
    return found
