"""Types that the whole engine shares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Dates = NDArray[np.datetime64]

# Called between kernel calls with the share of the work done. It raises to cancel the work.
Progress = Callable[[float], None]


def no_progress(share: float) -> None:
    """The progress callback of a caller that does not watch."""


def portion(progress: Progress, index: int, count: int) -> Progress:
    """Report to `progress` as part `index` of `count` equal parts."""
    return lambda share: progress((index + share) / count)


class InputError(ValueError):
    """The data or the options cannot give a result. The message names the cause and the cure."""


class Documented(BaseModel):
    """A model whose fields are described by the strings under them."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        # A class such as Spec[GarchModel] has no source. Looking for it took a third of the start.
        is_generic = bool(cls.__pydantic_generic_metadata__["parameters"])
        cls.model_config["use_attribute_docstrings"] = not is_generic


class Frozen(Documented):
    """An immutable value that round-trips through plain JSON: no unknown field, no NaN."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def finite(value: float | np.floating | None) -> float | None:
    """The value as a plain float, or None where it does not exist."""
    return float(value) if value is not None and np.isfinite(value) else None
