"""Whether two fits of one model mean the same by a regime's number."""

import numpy as np

from engine.models.fitting import Fit, Fitted
from engine.notices import Notice, note

_LEAST_SHARED = 0.5


def changed_regimes(old: Fitted, fit: Fit) -> Notice | None:
    """Says so if the fits agree on under half of the days that either puts in some regime."""
    new, days = fit.regimes, fit.days
    is_alike = type(old.model) is type(fit.fitted.model)
    if new is None or not is_alike or not set(old.spec.fields()) <= set(fit.fitted.spec.fields()):
        return None
    before = old.model.regimes(days) if len(days) > old.model.first_origin + 1 else None
    if before is None or not (count := min(len(before.regime), len(new.regime))):
        return None
    for regime in range(max(each.probabilities.shape[1] for each in (before, new))):
        was, now = before.regime[-count:] == regime, new.regime[-count:] == regime
        if np.sum(was & now) < _LEAST_SHARED * np.sum(was | now):
            return note(
                "regimes_changed",
                f"This fit has changed what the regimes mean: regime {regime} holds "
                f"{now.mean():.0%} of the days, and held {was.mean():.0%} under the fit before; "
                f"{np.mean(was & now):.0%} are in it under both. Do not compare regimes across "
                "the two fits.",
            )
    return None
