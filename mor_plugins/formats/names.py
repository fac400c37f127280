"""Lists of names as .mat and .npz files hold them."""

from typing import Any

import numpy as np

import mor_core as mor


def name_list(label: str, value: Any) -> list[str]:
    """From a cell array, or an array of texts. MATLAB pads the rows of one with blanks."""
    names = []
    for cell in np.ravel(np.asarray(value)):
        texts = np.ravel(cell)
        if texts.size and not all(isinstance(text, str) for text in texts.tolist()):
            raise mor.InputError(f"{label} holds something other than texts. Correct it.")
        names.append("".join(texts.tolist()).rstrip())
    return names
