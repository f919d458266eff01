"""Volcast's mathematics: arrays in, frozen results out, no I/O."""

from importlib import import_module
from typing import TYPE_CHECKING

# Stored with every result. Raise it whenever a change alters a number.
__version__ = "0.2.0"
__all__ = ["Sample", "fit", "parse_spec"]

if TYPE_CHECKING:
    from engine.models.fitting import fit
    from engine.models.registry import parse_spec
    from engine.sample import Sample
else:
    _HOMES = {"Sample": "sample", "fit": "models.fitting", "parse_spec": "models.registry"}

    def __getattr__(name: str) -> object:
        """Import on first use, so that a part of the engine does not load every model."""
        if name not in _HOMES:
            raise AttributeError(f"module 'engine' has no attribute {name!r}")
        return getattr(import_module(f"engine.{_HOMES[name]}"), name)
