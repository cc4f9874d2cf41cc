"""The terms of a formula, as options name them."""

from survpipe.core.errors import InputError, did_you_mean
from survpipe.formulas.syntax import check_formula, name_of_term


def find_term(formula: str, wanted: str, option: str) -> str:
    """The term that `wanted` names, also by its column alone."""
    terms = {name_of_term(term): term for term in check_formula(formula).terms}
    if wanted in terms:
        return wanted
    alone = [name for name, (factor, *others) in terms.items() if not others and factor.columns == (wanted,)]
    if len(alone) != 1:
        raise InputError(f"{option}: {wanted!r} is no term of the formula. {did_you_mean(wanted, terms)}")
    return alone[0]
