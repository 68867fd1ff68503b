"""A report's sentences: the verdict, the model in words, and a paragraph on the methods."""

import numpy as np

from ..results.fit import Fit

_DRAWS = {
    "auto": "scrambled Sobol points, with importance sampling for people whose choices say much",
    "importance": "scrambled Sobol points with importance sampling",
    "sobol": "scrambled Sobol points",
    "halton": "Halton points",
    "mlhs": "modified Latin hypercube points",
    "pseudo": "pseudo-random points",
}
_ERRORS = {
    "hessian": "from the inverse of the Hessian",
    "robust": "robust, from a sandwich with one score a person",
    "bhhh": "from the outer product of people's scores",
    "cluster": "robust to clustering",
    "bootstrap": "from a bootstrap over people, with percentile intervals",
}


def verdict(fit: Fit) -> tuple[str, str]:
    """A headline, and how accurate the fit is."""
    if not fit.converged:
        return "This fit did not converge. Do not rely on its estimates.", ""
    count = len(fit.warnings)
    needs = "one point needs" if count == 1 else f"{count} points need"
    headline = f"The fit converged, but {needs} attention." if count else "The fit converged."
    if not fit.draws:
        return headline, "The likelihood is exact: the model needs no simulation."
    return headline, (
        f"The simulation error of each estimate is at most {_worst_share(fit)} of its standard "
        f"error, and that of the log-likelihood is {fit.llf_simulation_se:.2f}."
        + " Nothing needs attention."
        * (not count)
    )


def methods(fit: Fit, title: str) -> str:
    specification, record = fit._specification, fit._record
    weighted = ", using sampling weights" * (record.source.get("weight") is not None)
    sentences = [
        f"We estimated a {title[0].lower()}{title[1:]} on {fit.nobs:,} choices by "
        f"{fit.n_people:,} people, by maximum {'simulated ' * bool(fit.draws)}likelihood{weighted}."
    ]
    if specification.classes:
        sentences.append(f"The model has {specification.classes.count} latent classes.")
    if specification.random:
        kinds = dict.fromkeys(specification.random.values())
        joint = f", and {len(specification.correlated)} were correlated" * bool(
            specification.correlated
        )
        sentences.append(
            f"Of its coefficients, {len(specification.random)} varied over people "
            f"({', '.join(kinds).replace('_', ' ')}){joint}."
        )
    if fit.draws:
        sentences.append(
            f"The likelihood was simulated with about {fit.draws:,} draws a person "
            f"({_DRAWS[record.sampling]}). The simulation error and bias of each estimate were at "
            f"most {_worst_share(fit)} of its standard error."
        )
    if (starts := fit.optima.iloc[:, 1]).sum() > 1:
        sentences.append(f"Of {starts.sum()} starts, {starts.iloc[0]} reached this optimum.")
    version = record.provenance.get("versions", {}).get("adaptive-rtr", "")
    sentences += [
        f"Standard errors are {_ERRORS[fit.cov_type]}; those of derived figures come from the "
        "delta method.",
        f"We used adaptive-rtr {version}".strip() + ", which maximizes by the retrospective trust-"
        "region method (Bastin, Malmedy, Mouffe, Toint and Tomanos 2007).",
    ]
    return " ".join(sentences + ["The fit did not converge."] * (not fit.converged))


def model(fit: Fit) -> dict[str, str]:
    specification, random = fit._specification, fit._specification.random
    lines = {
        "Utility": specification.formula.text,
        "Price": specification.price.text if specification.price else "",
        "Random": "; ".join(
            f"{', '.join(name for name, own in random.items() if own == kind)} ({kind})"
            for kind in dict.fromkeys(random.values())
        ),
        "Correlated": "all of these"
        if set(specification.correlated) == set(random) and random
        else ", ".join(specification.correlated),
        "Mean shifts": "; ".join(
            f"{name} by {by.text}" for name, by in specification.shifts.items()
        ),
        "Outside the scale": specification.unscaled.text if specification.unscaled else "",
        "Scales": ", ".join(specification.scales),
        "Nests": "; ".join(
            f"{name}: {', '.join([*members, *specification.nests.inner[name]])}"
            for name, members in specification.nests.alternatives.items()
        ),
        "Membership": "".join(each.text for each in specification.membership),
        "Shared by the classes": ", ".join(
            specification.classes.shared if specification.classes else []
        ),
        "Error components": "; ".join(
            f"{name}: {', '.join(members)}" for name, members in specification.components.items()
        ),
    }
    return {name: text for name, text in lines.items() if text}


def _worst_share(fit: Fit) -> str:
    errors = np.hypot(fit.simulation_se, fit.simulation_bias.fillna(0)) / fit.bse.where(fit.bse > 0)
    return f"{max(np.ceil(100 * errors.fillna(0).max()), 1):.0f}%"
