"""Which coefficient of a specification measures the marginal utility of money."""

import re

from adaptive_rtr.errors import InputError, show, unknown

from .derivatives import design_columns
from .specification import Specification
from .terms import columns_read

_PRICE_NAME = re.compile(r"(?i)(?<![a-z])(price|cost|fare|fee)(?![a-z])")


def price_variable(specification: Specification, price: str | None) -> str | int:
    """Return the price as a column that may act through several terms, or else a coefficient."""
    columns = design_columns(specification)
    variables = {name for each in columns for name in each.variables}
    if specification.price is not None:
        price = specification.price.text if price is None else price
        variables = set(columns[0].variables)
    if price is not None and price in variables and price in specification.inputs:
        return price
    if price in specification.categories:
        raise InputError(
            f"{show(price)} is a category, so money has no marginal utility; make it a number"
        )
    return price_coefficient(specification, price)


def price_coefficient(specification: Specification, price: str | None) -> int:
    """Return the position of the price's coefficient: in willingness-to-pay space, the scale."""
    if specification.price is not None:
        if price not in (None, specification.price.text):
            raise InputError(
                f"the model is in units of {show(specification.price.text)}, not {show(price)}; "
                "leave the price out"
            )
        return 0
    if price is None:
        raise InputError('name the coefficient of price, like price="price"')
    if price not in specification.coefficients:
        raise unknown("coefficient", price, specification.coefficients, "given as the price")
    return specification.coefficients.index(price)


def check_only_price_term(specification: Specification, k: int) -> None:
    """Raise if another term also reads a column behind the price's coefficient, which is `k`."""
    terms, names = specification.terms, specification.coefficients
    columns = {name for term, own in terms if k in own for name in columns_read([term])}
    for term, own in terms:
        if k not in own and (in_both := columns.intersection(columns_read([term]))):
            raise InputError(
                f"{show(min(in_both))} acts through both {show(names[k])} and "
                f"{show(names[own[0]])}, so neither alone is the marginal utility of money; give "
                "the price's column, or keep it to one term"
            )


def guess_price(specification: Specification) -> str | None:
    """Return the price of willingness-to-pay space, or the one number named like a price.

    That is a column of the data, or the coefficient of an expression that alone holds it.
    """
    if specification.price is not None:
        return specification.price.text
    if (written := specification.written) is not None:
        found = [name for name in specification.inputs if _PRICE_NAME.search(name)]
        return found[0] if len(found) == 1 and not written.has_regret else None
    columns, names = design_columns(specification), specification.coefficients
    named = {name for each in columns for name in each.variables if _PRICE_NAME.search(name)}
    if len(named := named & set(specification.inputs)) != 1:
        return None
    price = named.pop()
    first, *others = (each for each in columns if price in each.variables)
    is_arithmetic = len(first.term) == 1 and re.fullmatch(r"I\([^(]*", names[first.position])
    return names[first.position] if is_arithmetic and not others else price
