"""Hansen and Lunde's (2005) weights, by the published formula."""

import numpy as np


def hansen_lunde_weights(night, day):
    complete = ~np.isnan(night + day)
    squares, day = night[complete] ** 2, day[complete]
    mu1, mu2 = np.mean(squares), np.mean(day)
    (eta1, eta12), (_, eta2) = np.cov(squares, day)
    phi = (mu2**2 * eta1 - mu1 * mu2 * eta12) / (
        mu2**2 * eta1 + mu1**2 * eta2 - 2 * mu1 * mu2 * eta12
    )
    assert 0 < phi < 1
    return (1 - phi) * (mu1 + mu2) / mu1, phi * (mu1 + mu2) / mu2
