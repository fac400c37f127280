"""Choosing K, M and D among the named matrices of a Nastran file."""

import re
from collections.abc import Collection, Mapping

import mor_core as mor
from mor_core.kit import unknown
from mor_plugins.formats.fe.assembly import ROLES
from mor_plugins.formats.notices import interpreted

_LETTERS = {"K": "K", "M": "M", "D": "B"}
_USUAL = {
    "K": r"K(?!4)\w*|STIF\w*",
    "M": r"M2?([A-Z])\1\w*|MASS\w*",
    "D": r"B2?([A-Z])\1\w*|DAMP\w*",
}


def chosen_names(square: Collection[str], named: Mapping[str, str]) -> dict[str, str]:
    """KAAX goes with MAAX and BAAX. Else the one name that is usual for the role is taken."""
    chosen: dict[str, str] = {}
    for role, what in ROLES.items():
        if role in named:
            if named[role].upper() not in square:
                raise unknown(f"{what} matrix", named[role], square)
            chosen[role] = named[role].upper()
            continue
        like = [name for name in square if name == _LETTERS[role] + chosen.get("K", " ?")[1:]]
        found = like or [name for name in square if re.fullmatch(_USUAL[role], name)]
        if len(found) > 1 or (role == "K" and not found):
            option = "damping_matrix" if role == "D" else what
            raise mor.InputError(
                f"It is not clear which is the {what} among its square matrices "
                f"({', '.join(found or square) or 'none'}). Name it, as in --read {option}=NAME."
            )
        if found:
            chosen[role] = found[0]
    for name in square:
        if name.startswith("K4") and name not in chosen.values():
            interpreted(f"{name} is not used: structural damping has no form in time.")
    return chosen
