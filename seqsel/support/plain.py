"""Turn results into data that strict JSON can hold."""

import math
from typing import Any

import numpy as np


def as_json(value: object) -> Any:
    """Return `value` with None for what is not finite, and text for what JSON lacks."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value)
        return None
    if value is None or isinstance(value, int):
        return value
    return str(value)
