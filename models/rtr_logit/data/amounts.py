"""Reads and checks answers that give each alternative an amount: counts, and allocations."""

from collections.abc import Iterator

import numpy as np

from adaptive_rtr.errors import InputError, show

from .grouping import SKIP_UNANSWERED_HINT, Grouping
from .suspect_values import missing_codes

#: A larger amount is a mistake or a missing-value code, and would swamp the log-likelihood.
LARGEST_AMOUNT = 1e12
#: If this share of the allocations have one total, within rounding, any others are suspect.
USUAL_SHARE, ROUNDING = 0.8, 0.05


def read_amounts(grouping: Grouping, available: np.ndarray, blank_is_zero: bool) -> np.ndarray:
    """Return each row's count, or its part of an allocation. An unavailable row may be blank."""
    table, name = grouping.table, grouping.roles.best
    role = "allocation" if grouping.roles.counts is None else "counts"
    amounts = table.to_numbers(table.column(name, f"given as {role}"))
    if not blank_is_zero:
        advice = ". If a blank means 0, write 0 or set skip_unanswered = true"
        table.refuse_missing(name, np.isnan(amounts) & available, advice)
    amounts = np.where(np.isnan(amounts), 0, amounts)

    def refuse(wrong: np.ndarray, rule: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"column {show(table.source_column(name, row))} has {show(amounts[row])} in "
                f"{table.describe_rows(row)}; {rule}"
            )

    refuse(amounts < 0, f"{role} cannot be negative, so correct it or leave that situation out")
    refuse(amounts > LARGEST_AMOUNT, "that is too large, so correct it")
    if role == "counts":
        refuse(amounts % 1 != 0, "counts must be whole numbers. Give shares as allocation instead")
    if not (totals := grouping.sum_by_situation(amounts)).all():
        raise InputError(
            f"{grouping.describe(int(totals.argmin()))} gives nothing to any alternative in column "
            f"{show(name)}; correct it{SKIP_UNANSWERED_HINT}"
        )
    return amounts


def amount_warnings(grouping: Grouping) -> Iterator[str]:
    """Yield a warning for counts like a missing-value code, or allocations with an odd total."""
    if grouping.roles.counts is not None:
        yield from missing_codes(grouping.table, grouping.roles.counts)
    elif grouping.amounts is not None:
        totals = grouping.sum_by_situation(grouping.amounts)
        is_odd = ~np.isclose(totals, usual := np.median(totals), rtol=ROUNDING)
        if 0 < is_odd.mean() < 1 - USUAL_SHARE:
            first = int(is_odd.argmax())
            yield (
                f"{is_odd.sum():,} allocation(s) do not add up to the usual {usual:g}, and count "
                f"by their shares; the first is {grouping.describe(first)}, with {totals[first]:g}"
            )
