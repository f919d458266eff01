"""A fit's daily regimes and threshold profiles, stored as one compressed NumPy archive.

A fit that a schedule made has no archive. Its arrays are computed from its parameters and its data
version when they are asked for.
"""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import sqlalchemy as sa

from engine.basics import Dates
from engine.models.results import Profile, Regimes
from engine.models.usable_days import estimation_days
from service.fits.store import StoredFit, fitted_days
from service.fits.tables import fit_states


@dataclass(frozen=True)
class States:
    dates: Dates  # of the fit's sample; the regimes belong to the last of them
    regimes: Regimes | None
    profiles: tuple[Profile, ...]

    @property
    def regime_dates(self) -> Dates:
        count = 0 if self.regimes is None else len(self.regimes.regime)
        return self.dates[len(self.dates) - count :]

    def pack(self) -> bytes:
        # Differences of consecutive dates compress to almost nothing.
        arrays: dict[str, Any] = {"date_steps": np.diff(self.dates.astype(np.int64), prepend=0)}
        parts = {f"profile{index}": profile for index, profile in enumerate(self.profiles)}
        for prefix, part in {"regimes": self.regimes, **parts}.items():
            fields = vars(part) if part is not None else {}
            arrays |= {f"{prefix}.{name}": v for name, v in fields.items() if v is not None}
        archive = io.BytesIO()
        np.savez_compressed(archive, allow_pickle=False, **arrays)
        return archive.getvalue()

    @classmethod
    def unpack(cls, packed: bytes) -> "States":
        parts: dict[str, dict[str, Any]] = {}
        with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
            for key, array in archive.items():
                prefix, _, name = key.partition(".")
                parts.setdefault(prefix, {})[name] = array if array.ndim else array.item()
        dates = np.cumsum(parts.pop("date_steps")[""]).astype("datetime64[D]")
        regimes = Regimes(**parts.pop("regimes")) if "regimes" in parts else None
        return cls(dates, regimes, tuple(Profile(**parts[name]) for name in sorted(parts)))


def store_states(connection: sa.Connection, fit_number: int, packed: bytes) -> None:
    connection.execute(fit_states.insert(), {"fit_number": fit_number, "arrays": packed})


def load_states(connection: sa.Connection, fit: StoredFit) -> States:
    query = sa.select(fit_states.c.arrays).where(fit_states.c.fit_number == fit.number)
    if (packed := connection.scalar(query)) is not None:
        return States.unpack(packed)
    days, spec, model = fitted_days(connection, fit), fit.fitted.spec, fit.fitted.model
    profiles = spec.describe(model, estimation_days(spec, days)).profiles
    return States(days.dates, model.regimes(days), profiles)
