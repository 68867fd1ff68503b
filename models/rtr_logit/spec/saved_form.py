"""The JSON form of a specification, and of the summary of its people, in a saved fit.

The keys here are a stored format. A change to them needs a new version in `results/storage.py`,
and a step in `upgrade`.
"""

import re
from typing import Any

import numpy as np

from adaptive_rtr import checks
from adaptive_rtr.results.json_values import are_finite, check_consistent, from_json, to_json

from .. import limits
from .classes import Classes
from .distributions import DISTRIBUTIONS
from .formula import Formula
from .nests import NO_NESTS, Nests
from .specification import Specification
from .tastes.profiles import PeopleSummary
from .written.definition import Written

#: The "kind" of a model with `within` or a written utility. Earlier releases refuse it by name.
WRITTEN_KIND = "written"


def save_specification(specification: Specification) -> dict[str, Any]:
    """Return the object that a saved fit holds under "model"."""
    saved: dict[str, Any] = {
        "formula": _save_formula(specification.formula),
        "price": _save_formula(specification.price),
        "random": specification.random,
        "correlated": specification.correlated,
        "shifts": {name: _save_formula(each) for name, each in specification.shifts.items()},
        "components": specification.components,
        "unscaled": _save_formula(specification.unscaled),
        "scale_by": _save_formula(specification.scale_by),
        "nests": _save_nests(specification.nests),
        "maxdiff": specification.maxdiff,
        "classes": _save_classes(specification.classes),
    }
    if specification.within or specification.written:
        written = _save_written(specification.written)
        saved |= {"kind": WRITTEN_KIND, "within": specification.within, "written": written}
    return to_json(saved)


def read_specification(saved: dict[str, Any]) -> Specification:
    """Rebuild a specification. Compiled code trusts its arrays, so all its parts must agree."""
    shifts = from_json(saved["shifts"], dict)
    specification = Specification(
        formula=_read_formula(saved["formula"]),
        price=_read_optional_formula(saved["price"]),
        random=from_json(saved["random"], dict[str, str]),
        correlated=from_json(saved["correlated"], list[str]),
        shifts={name: _read_formula(each) for name, each in shifts.items()},
        components=from_json(saved["components"], dict[str, list[str]]),
        unscaled=_read_optional_formula(saved["unscaled"]),
        scale_by=_read_optional_formula(saved["scale_by"]),
        nests=_read_nests(saved["nests"]),
        maxdiff=from_json(saved["maxdiff"], bool),
        classes=_read_classes(saved["classes"]),
        within=from_json(saved.get("within", []), list[str]),
        written=_read_written(saved.get("written")),
    )
    for formula in specification.formulas:
        formula.check()
    if specification.classes is not None:
        checks.whole("classes", specification.classes.count, 2, limits.CLASSES)
    specification.check()
    specification.nests.check()
    in_order = [name for name in specification.mixed if name in specification.correlated]
    check_consistent(
        {
            "distributions": set(specification.random.values()) <= set(DISTRIBUTIONS),
            "correlations": in_order == specification.correlated,
            "price": specification.price is None or len(specification.price.names) == 1,
        }
    )
    return specification


def save_people(people: PeopleSummary) -> dict[str, Any]:
    """Return the entries that a saved fit holds under "fit", beside the estimates."""
    saved = {
        "profiles": people.profiles,
        "profile_shares": people.profile_shares,
        "population": people.population,
        "class_shares": people.class_shares,
        "class_share_slopes": people.class_share_jacobian,
    }
    return to_json(saved)


def read_people(fit: dict[str, Any], specification: Specification) -> PeopleSummary:
    """Rebuild the summary of the people, and check it against the specification."""
    people = PeopleSummary(
        profiles=from_json(fit["profiles"], np.ndarray),
        profile_shares=from_json(fit["profile_shares"], np.ndarray),
        population=from_json(fit["population"], str),
        class_shares=from_json(fit["class_shares"], np.ndarray),
        class_share_jacobian=from_json(fit["class_share_slopes"], np.ndarray),
    )
    n_classes = len(specification.class_positions)
    n_membership = len(specification.names) - specification.of_membership.start
    check_consistent(
        {
            "traits": people.profiles.shape[1:] == specification.mixing.shifted.shape
            and people.profile_shares.shape == (n_classes, len(people.profiles)),
            "numbers": are_finite(people.profiles, people.profile_shares),
            "classes": people.class_shares.shape == (n_classes,)
            and people.class_share_jacobian.shape == (n_classes, n_membership),
        }
    )
    return people


def upgrade(document: dict[str, Any]) -> None:
    """Add to a saved fit of an earlier format version what this module reads and it lacks."""
    model, fit, version = document["model"], document["fit"], document["version"]
    if version < 3:  # these have no classes, nests or scales
        model |= dict.fromkeys(["unscaled", "scale_by", "classes"])
        model |= {"nests": _save_nests(NO_NESTS), "maxdiff": False}
        fit["class_shares"] = [1.0]
    if version < 4:  # these hold only the averages of people's characteristics
        n_classes, n_membership = len(fit["class_shares"]), 0
        if n_classes > 1:
            names = document["parameters"]
            n_membership = sum(bool(re.match(r"member\d+\.", name)) for name in names)
        fit["profiles"] = [fit.pop("average_traits")]
        fit["profile_shares"] = [[1.0]] * n_classes
        fit["population"] = "a person of average characteristics"
        fit["class_share_slopes"] = [[None] * n_membership] * n_classes
        if n_membership == n_classes - 1:  # with constants alone, the shares give the Jacobian
            shares = from_json(fit["class_shares"], np.ndarray)
            fit["class_share_slopes"] = (np.diag(shares) - np.outer(shares, shares))[:, 1:].tolist()


def _save_formula(formula: Formula | None) -> dict[str, Any] | None:
    if formula is None:
        return None
    return {
        "text": formula.text,
        "what": formula.what,
        "levels": formula.levels,
        "constants": formula.constants,
        "cells": formula.cells,
    }


def _read_formula(saved: dict[str, Any]) -> Formula:
    return Formula(
        text=from_json(saved["text"], str),
        what=from_json(saved["what"], str),
        levels=from_json(saved["levels"], dict[str, list[str]]),
        constants=from_json(saved["constants"], dict[str, list[float]]),
        cells=from_json(saved["cells"], list[list[list[str | None]]]),
    )


def _read_optional_formula(saved: dict[str, Any] | None) -> Formula | None:
    return None if saved is None else _read_formula(saved)


def _save_written(written: Written | None) -> dict[str, Any] | None:
    if written is None:
        return None
    return {
        "utility": written.utility,
        "parameters": written.starts,
        "define": written.define,
        "latent": {name: _save_formula(each) for name, each in written.latent.items()},
        "indicators": written.indicators,
        "categories": written.categories,
        "constants": written.constants,
    }


def _read_written(saved: dict[str, Any] | None) -> Written | None:
    if saved is None:
        return None
    utility, latent = saved["utility"], from_json(saved["latent"], dict)
    written = Written(
        utility=from_json(utility, str if isinstance(utility, str) else dict[str, str]),
        starts=from_json(saved["parameters"], dict[str, float]),
        define=from_json(saved["define"], dict[str, str]),
        latent={name: _read_formula(each) for name, each in latent.items()},
        indicators=from_json(saved["indicators"], dict[str, str]),
        categories=from_json(saved["categories"], dict[str, list[float]]),
        constants=from_json(saved["constants"], dict[str, list[float]]),
    )
    check_consistent({"utilities": bool(written.utilities)})
    return written


def _save_nests(nests: Nests) -> dict[str, Any]:
    return {"alternatives": nests.alternatives, "inner": nests.inner, "lambdas": nests.lambdas}


def _read_nests(saved: dict[str, Any]) -> Nests:
    return Nests(
        alternatives=from_json(saved["alternatives"], dict[str, list[str]]),
        inner=from_json(saved["inner"], dict[str, list[str]]),
        lambdas=from_json(saved["lambdas"], dict[str, str]),
    )


def _save_classes(classes: Classes | None) -> dict[str, Any] | None:
    if classes is None:
        return None
    return {
        "count": classes.count,
        "membership": _save_formula(classes.membership),
        "shared": classes.shared,
        "apart": classes.not_shared,
    }


def _read_classes(saved: dict[str, Any] | None) -> Classes | None:
    if saved is None:
        return None
    return Classes(
        count=from_json(saved["count"], int),
        membership=_read_optional_formula(saved["membership"]),
        shared=from_json(saved["shared"], list[str]),
        not_shared=from_json(saved["apart"], list[str]),
    )
