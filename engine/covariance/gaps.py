"""Complete a window: give every member a return and a volatility on every day.

A missing return is the regression on the market and on the member's closest companion, plus seeded
noise of the residual's size (Stambaugh, 1997, with one draw). A table without holes keeps every
matrix positive definite, and every portfolio's history whole.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.basics import Dates, Flags, Floats, Ints
from engine.compiler import kernel
from engine.covariance.links import find_links

SHORT_DAYS = 60  # a member with fewer returns has a cautious volatility
STALE_DAYS = 5  # and so has one that lacks this many of the last days

_UNKNOWN_VOLATILITY = 0.02  # at the least, of a member without returns
_STALE_FACTOR = 1.5
_TIE = 0.05  # two volatilities are tied by half where the unexplained share is this
_CLOSE_FIT = 0.8  # from here on, a junior member may stand in for a senior one
_USUAL_SLOPE, _PRIOR_DAYS = 1.0, 15.0  # on the market, until the member's own days tell
_DRAWS = 65_521  # a prime, so that any stride visits them all


@dataclass(frozen=True, eq=False)
class Completed:
    """A window without holes, as [member, day]."""

    scores: Floats  # returns over their volatilities
    volatility: Floats  # with one more column, for the next day
    closest_fit: Floats  # by member: the share of its variance that one other member explains
    counts: Ints  # by member: the returns that it really has
    missed: Ints  # by member: the days since its last


def complete(names: Sequence[str], dates: Dates, returns: Floats, volatility: Floats) -> Completed:
    volatility = volatility.copy()
    scores, clean, counts, missed = _standardize(returns, volatility)
    order = np.argsort(-counts, kind="stable")
    links = find_links(clean, np.argsort(order))
    # A member without any return takes the place of the most volatile one.
    highest = max(np.nanmax(volatility[:, -1], initial=0), _UNKNOWN_VOLATILITY)
    volatility[counts + np.isfinite(volatility[:, -1]) == 0, -1] = highest

    days = dates.astype(np.int64)
    seeds = np.array([zlib.crc32(name.encode()) for name in names])
    ties = _TIE * links.fit / (_TIE * links.fit + 1 - links.fit)
    market = _market(clean, volatility, days, _draws())
    found = links.other, links.fit, links.scale, ties
    _complete(returns, clean, volatility, scores, order, found, market, days, seeds, _draws())

    now = volatility[:, -1]
    doubt = (1 - ties[1]) * 5 / (counts + 5) * np.maximum(1 - counts / SHORT_DAYS, 0)
    now[:] = np.sqrt((1 - doubt) * now**2 + doubt * np.maximum(2 * now, highest) ** 2)
    stale = missed >= STALE_DAYS
    now[stale] = _STALE_FACTOR * np.maximum(now[stale], volatility[stale, -250:].mean(axis=1))
    return Completed(scores, volatility, links.fit[0], counts, missed)


@cache
def _draws() -> Floats:
    """Student's t with five degrees of freedom and a variance of one, without its wildest draws."""
    draws = np.clip(np.random.default_rng(0).standard_t(5, _DRAWS), -8, 8)
    return np.asarray(draws / draws.std())


@kernel
def _standardize(returns: Floats, volatility: Floats) -> tuple[Floats, Floats, Ints, Ints]:
    """Room for the scores, the returns that surely span one day, their counts, the days missed.

    The return after a gap may span it, which has raised the volatility. That is undone in place. A
    return of zero may be a carried price, so it is not clean, and neither is the next.
    """
    clean = np.full(returns.shape, np.nan)
    counts, missed = np.zeros(len(returns), np.int64), np.zeros(len(returns), np.int64)
    for member in range(len(returns)):
        own, scale = returns[member], volatility[member]
        count = single = gap = 0
        total = single_total = spread_total = 0.0
        for day in range(len(own)):
            if math.isnan(own[day]):
                gap += 1
                continue
            square = min((own[day] / scale[day]) ** 2, 16.0)
            total += square
            if gap and count:
                spread_total += square / (gap + 1)
            else:
                single, single_total = single + 1, single_total + square
                if own[day] != 0 and (day == 0 or own[day - 1] != 0):
                    clean[member, day] = own[day]
            count, gap = count + 1, 0
        counts[member], missed[member] = count, gap
        if single < count and total > 0:
            spread = (single_total + spread_total) / count
            daily = (single_total + _PRIOR_DAYS * spread) / (single + _PRIOR_DAYS)
            scale *= math.sqrt(min(daily * count / total, 1.0))
    return np.empty(returns.shape), clean, counts, missed


@kernel
def _market(clean: Floats, volatility: Floats, days: Ints, draws: Floats) -> Floats:
    """Rows: each day's sum and count of clean scores, and the weight and noise that complete them.

    The fewer members trade, the less their mean says of the others, and the more is left to noise.
    """
    market = np.zeros((4, len(days)))
    for member in range(len(clean)):
        for day in range(len(days)):
            score = clean[member, day] / volatility[member, day]
            if not math.isnan(score):
                market[0, day] += min(max(score, -8.0), 8.0)
                market[1, day] += 1
    others = max(len(clean) - 1, 1)
    spread = math.sqrt(np.sum(market[0] ** 2) / max(np.sum(market[1] ** 2), 1.0))
    for day in range(len(days)):
        weight = min(market[1, day] / (market[1, day] + 3) * (others + 3) / others, 1.0)
        market[2, day] = weight
        market[3, day] = math.sqrt(1 - weight**2) * spread * draws[days[day] % _DRAWS]
    return market


@kernel
def _complete(
    returns: Floats,
    clean: Floats,
    volatility: Floats,
    scores: Floats,
    order: Ints,
    links: tuple[Ints, Floats, Floats, Floats],
    market: Floats,
    days: Ints,
    seeds: Ints,
    draws: Floats,
) -> None:
    """Fills `scores` and `volatility`, the senior members first."""
    other, fit, scale, ties = links
    count = len(days)
    common, beside, noise = np.empty(count), np.empty(count), np.empty(count)
    usable = np.empty(count, np.bool_)
    for member in order:
        own, level = scores[member], volatility[member]
        closest, senior = other[0, member], other[1, member]
        junior = closest if closest != senior and fit[0, member] > _CLOSE_FIT else -1
        holes = 0
        for day in range(count):
            holes += math.isnan(clean[member, day])
            score = min(max(clean[member, day] / level[day], -8.0), 8.0)
            if math.isnan(clean[member, day]):
                mean = market[0, day] / max(market[1, day], 1.0)
                common[day] = market[2, day] * mean + market[3, day]
            else:
                common[day] = (market[0, day] - score) / max(market[1, day] - 1, 1.0)
        if junior >= 0:
            _borrow(level, volatility[junior], scale[0, member], ties[0, member], returns[member])
        if senior >= 0:
            _tie(level, volatility[senior], scale[1, member], ties[1, member])
        else:
            _extend(level, volatility[order[0]], member == order[0])
        for day in range(count):
            own[day] = returns[member, day] / level[day]
        if not holes:
            continue

        stride, offset = 2 + seeds[member] // _DRAWS % (_DRAWS - 3), seeds[member] % _DRAWS
        for day in range(count):
            if math.isnan(clean[member, day]):
                noise[day] = draws[(days[day] * stride + offset) % _DRAWS]
        if junior >= 0:
            for day in range(count):
                beside[day] = returns[junior, day] * scale[0, member] / level[day]
                usable[day] = not math.isnan(clean[member, day] + clean[junior, day])
            _fill(own, level, common, beside, usable, noise)
        for day in range(count):
            beside[day] = scores[senior, day] if senior >= 0 else 0.0
            usable[day] = not math.isnan(
                clean[member, day] + clean[senior if senior >= 0 else member, day]
            )
        _fill(own, level, common, beside, usable, noise)


@kernel
def _borrow(level: Floats, other: Floats, scale: float, tie: float, returns: Floats) -> None:
    """After a day that the member missed, its volatility follows the companion's."""
    for day in range(len(returns)):
        if math.isnan(returns[day]) and not math.isnan(level[day + 1] + other[day + 1]):
            level[day + 1] += tie * (scale * other[day + 1] - level[day + 1])


@kernel
def _tie(level: Floats, other: Floats, scale: float, tie: float) -> None:
    """Members that move as one have one volatility; noise between two would spoil their hedge."""
    for day in range(len(level)):
        theirs = scale * other[day]
        level[day] = theirs if math.isnan(level[day]) else level[day] + tie * (theirs - level[day])


@kernel
def _extend(level: Floats, eldest: Floats, is_eldest: bool) -> None:
    """Before its first day, a member's volatility moves with that of the most senior one."""
    for day in range(len(level) - 2, -1, -1):
        if math.isnan(level[day]):
            level[day] = level[day + 1] * (1.0 if is_eldest else eldest[day] / eldest[day + 1])


@kernel
def _regress(own: Floats, common: Floats, beside: Floats, usable: Flags) -> tuple[float, ...]:
    """The slopes on the market and the companion, and the residual's deviation."""
    yy = yc = yb = cc = cb = bb = days = 0.0
    for day in range(len(own)):
        if usable[day]:
            y, c, b = own[day], common[day], beside[day]
            weight = 32 / max(y * y + b * b, 32.0)  # a wild day counts as one of four deviations
            yy, yc, yb = yy + weight * y * y, yc + weight * y * c, yb + weight * y * b
            cc, cb, bb = cc + weight * c * c, cb + weight * c * b, bb + weight * b * b
            days += 1
    if days < 3:
        return 0.7 * _USUAL_SLOPE, 0.0, 0.8
    bb += 1e-9
    prior = _PRIOR_DAYS * max(1 - yb * yb / (yy * bb), 1e-9) * max(cc / days, 1e-3)
    usual = _USUAL_SLOPE * max(1 - abs(yb) / bb, 0.0)
    determinant = (cc + prior) * bb - cb * cb
    on_market = ((yc + prior * usual) * bb - yb * cb) / determinant
    on_companion = (yb - on_market * cb) / bb
    explained = on_market * (2 * yc - on_market * cc - 2 * on_companion * cb)
    residual = yy - explained - on_companion * (2 * yb - on_companion * bb)
    return on_market, on_companion, math.sqrt(max(residual, 0.0) / (days - 2))


@kernel
def _fill(
    own: Floats, level: Floats, common: Floats, beside: Floats, usable: Flags, noise: Floats
) -> None:
    """Fills the runs of missing or zero scores on which the companion has values.

    If the member's returns span its gaps, as closes do, each is shared out over its days and its
    sum is kept. Whether they do is read from the data: the likelier reading holds for all gaps.
    """
    on_market, on_companion, deviation = _regress(own, common, beside, usable)
    count, evidence, variance = len(own), 2.0, deviation**2 + 1e-9
    for filling in (False, True):
        stop = 0
        while stop < count:
            start = stop
            while stop < count and (math.isnan(own[stop]) or own[stop] == 0):
                stop += 1
            last = min(stop, count - 1)
            if stop == start:
                stop += 1
                continue
            inside = start > 0 and stop < count
            expected = drawn = levels = 0.0
            for day in range(start, last + 1):
                fitted = on_market * common[day] + on_companion * beside[day]
                expected, levels = expected + fitted * level[day], levels + level[day]
                drawn += deviation * noise[day] * level[day] if day < stop or inside else 0.0
            if math.isnan(expected):
                continue
            days, moved = last + 1 - start, own[last] * level[last]
            if not filling:
                if inside:
                    spanning = (moved - expected) ** 2 * days / levels**2 / variance
                    single = (own[last] - fitted) ** 2 / variance
                    # Student's densities, so that no one gap decides.
                    evidence += 3 * math.log((3 + single) / (3 + spanning)) - math.log(days) / 2
                continue
            spans = inside and evidence > 0
            shift = (moved - expected - drawn) / levels if spans else 0.0
            for day in range(start, stop + spans):
                fitted = on_market * common[day] + on_companion * beside[day]
                own[day] = fitted + deviation * noise[day] + shift
