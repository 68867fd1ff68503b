"""What a logit model says of itself in the summary and the report."""

import numpy as np

from adaptive_rtr.errors import shortened

from ..protocols.description import (
    STANDARD_DEVIATION_LABEL,
    AnswerKind,
    Description,
    ParameterSection,
)
from .price import guess_price
from .specification import Specification
from .tastes.omitted_levels import omitted_levels
from .written.definition import Written

#: By `Parameter.kind`. Entries of the Cholesky factor are not plotted.
_AXIS_LABELS = {
    "mean": "coefficient",
    "shift": "shift of a mean",
    "sd": STANDARD_DEVIATION_LABEL,
    "within": "standard deviation within a person",
    "structure": "lambda, share or scale",
}


def describe(specification: Specification, answers: AnswerKind) -> Description:
    """Return the description of a specification that is fitted to such answers."""
    in_cholesky = specification.class_positions[:, specification.in_cholesky]
    members = [name for each in specification.components.values() for name in each]
    written, unscaled = specification.written, specification.unscaled
    members += filter(None, written.utilities if written else [])
    return Description(
        title=_title(specification, answers),
        terms=_terms(specification),
        notes=_notes(specification) + _answer_notes(specification, answers),
        methods=_methods(specification),
        derived_rows=omitted_levels(specification),
        derived_heading="Omitted by effects coding",
        sections=[_nests_section(specification)] if specification.nests.lambdas else [],
        axis_labels=_axis_labels(specification),
        cholesky_positions=np.unique(in_cholesky).tolist(),
        default_price=guess_price(specification),
        utility_categories=set() if written else set(specification.formula.levels),
        levels={name: own for each in specification.formulas for name, own in each.levels.items()},
        base_levels=specification.formula.base_levels | (unscaled.base_levels if unscaled else {}),
        named_alternatives=list(dict.fromkeys([*specification.nests.nests_of, *members])),
        indicators=set(written.indicators if written else ()),
    )


def _title(specification: Specification, answers: AnswerKind) -> str:
    is_hybrid = specification.written and specification.written.indicators
    features = {
        "latent class": specification.classes,
        "hybrid": is_hybrid,
        "mixed": specification.mixed
        or specification.within
        or (not is_hybrid and specification.latent),
        "cross-nested" if specification.nests.shares else "nested": specification.nests.names,
        answers: answers not in ("choice", "counts"),
    }
    kind = " ".join(name for name, present in features.items() if present) or "multinomial"
    space = " in willingness-to-pay space" if specification.price else ""
    is_nonlinear = not (specification.has_linear_utility or is_hybrid)
    return f"{kind.capitalize()} logit{space}{' with a nonlinear utility' * is_nonlinear}"


def _terms(specification: Specification) -> dict[str, str]:
    random, nests, classes = specification.random, specification.nests, specification.classes
    all_correlated = random and set(specification.correlated) == set(random)
    lines = {
        **(_written_terms(specification.written) if specification.written else {}),
        "Linear terms" if specification.written else "Utility": specification.formula.text,
        "Price": specification.price.text if specification.price else "",
        "Random": "; ".join(
            f"{', '.join(name for name, own in random.items() if own == kind)} ({kind})"
            for kind in dict.fromkeys(random.values())
        ),
        "Correlated": "all of these" if all_correlated else ", ".join(specification.correlated),
        "Varying within a person": ", ".join(specification.within),
        "Mean shifts": "; ".join(
            f"{name} by {formula.text}" for name, formula in specification.shifts.items()
        ),
        "Outside the scale": specification.unscaled.text if specification.unscaled else "",
        "Scales": ", ".join(specification.scales),
        "Nests": "; ".join(
            f"{name}: {', '.join([*members, *nests.inner[name]])}"
            for name, members in nests.alternatives.items()
        ),
        "Membership": "".join(formula.text for formula in specification.membership),
        "Shared by the classes": ", ".join(classes.shared if classes else []),
        "Error components": "; ".join(
            f"{name}: {', '.join(members)}" for name, members in specification.components.items()
        ),
    }
    return {name: text for name, text in lines.items() if text}


def _written_terms(written: Written) -> dict[str, str]:
    texts = (
        written.utility.items() if isinstance(written.utility, dict) else [("", written.utility)]
    )
    lines = {f"Utility of {key}" if key else "Utility": text for key, text in texts}
    return lines | {
        "Definitions": "; ".join(f"{name} = {text}" for name, text in written.define.items()),
        "Latent variables": "; ".join(
            f"{name} by {each.text}" if each.text else name for name, each in written.latent.items()
        ),
        "Indicators": "; ".join(f"{name}: {text}" for name, text in written.indicators.items()),
    }


def _notes(specification: Specification) -> list[str]:
    notes = []
    if specification.price is not None:
        outside = f" + {specification.unscaled.text}" if specification.unscaled else ""
        notes.append(f"Utility is scale * (the other terms - {specification.price.text}){outside}.")
    if specification.nests.lambdas:
        notes.append("z tests against 0, but a nest has no effect at lambda = 1.")
    if specification.scales:
        notes.append("A scale multiplies utility, and is 1 at the base level; z tests against 0.")
    if specification.classes:
        notes.append("member gives the log-odds of being in a class, against class 1.")
    if specification.within:
        notes.append("within is a standard deviation between the situations of one person.")
    if specification.latent:
        notes.append(
            "A latent variable is its own terms plus a standard normal. Its sign is arbitrary, "
            "unless a coefficient that multiplies it is fixed or bounded."
        )
    if specification.written and specification.written.indicators:
        notes.append("The log-likelihood includes the indicators; rho-squared leaves them out.")
    for name, distribution in specification.mixed.items():
        if distribution.note:
            meaning = distribution.note.format(name)
            notes.append(f"{name} is {specification.random[name]}: {meaning}.")
    return notes + _effects_notes(specification)


def _answer_notes(specification: Specification, answers: AnswerKind) -> list[str]:
    """Return what the estimates mean for answers that are not single choices."""
    if answers == "counts":
        return ["Each count is that many choice situations."]
    if answers != "constant-sum":
        return []
    notes = [
        "A task's allocation counts as one choice, so the standard errors are on the safe side."
    ]
    if specification.individual:
        notes.append(
            "Allocations vary less than single choices do, so the differences between people are "
            "understated. If each point is a separate choice, give the points as counts."
        )
    return notes


def _effects_notes(specification: Specification) -> list[str]:
    """Return what the estimates of the levels that effects coding omits do and do not say."""
    notes, sums = [], specification.omitted
    random = {name: parts.keys() & specification.mixed.keys() for name, parts in sums.items()}
    independent = [
        name
        for name, parts in random.items()
        if len(parts) > 1 and not parts <= set(specification.correlated)
    ]
    if independent:
        notes.append(
            "With independent random part-worths in effects coding, the variance of the base level "
            f"({shortened(independent)}) is the sum of the other levels' variances, so the fit "
            "depends on which level is the base. With normal part-worths, correlated=True "
            "removes that restriction."
        )
    if any(parts.keys() & specification.shifts.keys() for parts in sums.values()):
        notes.append("Like the other levels' means, an omitted level's is before the mean shifts.")
    return notes


def _methods(specification: Specification) -> list[str]:
    sentences = []
    if specification.classes:
        sentences.append(f"The model has {specification.classes.count} latent classes.")
    if specification.random:
        kinds = ", ".join(dict.fromkeys(specification.random.values())).replace("_", " ")
        n_correlated = len(specification.correlated)
        correlated = f", and {n_correlated} were correlated" if n_correlated else ""
        sentences.append(
            f"Of its coefficients, {len(specification.random)} varied over people "
            f"({kinds}){correlated}."
        )
    if specification.within:
        sentences.append(f"Between a person's choices, {', '.join(specification.within)} varied.")
    if specification.latent and specification.written:
        sentences.append(
            f"Its latent variables were {', '.join(specification.latent)}, with "
            f"{len(specification.written.indicators)} indicators in the same likelihood."
        )
    return sentences


def _nests_section(specification: Specification) -> ParameterSection:
    names = dict.fromkeys(specification.nests.lambdas.values())
    return ParameterSection(
        heading="Nests",
        explanation="At lambda = 1 a nest has no effect. The lower it is, the closer substitutes "
        "its alternatives are.",
        positions=np.unique([specification.positions(name, "") for name in names]),
        null_value=1,
    )


def _axis_labels(specification: Specification) -> dict[int, str]:
    """Return the labels with each parameter's classes side by side, and membership last."""
    labels: dict[int, str] = {}
    each_parameter = zip(
        specification.parameters,
        specification.class_positions.T,
        specification.in_cholesky,
        strict=True,
    )
    for parameter, positions, in_cholesky in each_parameter:
        if not in_cholesky:
            labels |= dict.fromkeys(positions.tolist(), _AXIS_LABELS[parameter.kind])
    membership = range(len(specification.names))[specification.of_membership]
    return labels | dict.fromkeys(membership, "log-odds of membership")
