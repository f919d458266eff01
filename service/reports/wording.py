"""Numbers and lists as a reader wants them."""

from collections.abc import Iterable

from markupsafe import Markup

MISSING = "–"


def figure(value: float | None, digits: int = 4) -> str:
    """To `digits` significant digits."""
    if value is None:
        return MISSING
    if isinstance(value, int) or 1000 <= abs(value) < 1e9:
        return _signed(f"{value:,.0f}" if isinstance(value, int) else f"{value:,.1f}")
    if value == 0:
        return "0"
    mantissa, _, exponent = f"{value:#.{digits}g}".partition("e")
    return _signed(mantissa.rstrip(".") + (f"e{int(exponent)}" if exponent else ""))


def fixed(value: float | None, places: int = 3) -> str:
    return MISSING if value is None else _signed(f"{value:z.{places}f}")


def percent(share: float | None, places: int = 1) -> str:
    return MISSING if share is None else fixed(100 * share, places) + "%"


def level(share: float) -> str:
    return f"{100 * share:g}%"


def p_value(value: float | None) -> str:
    return "<.001" if value is not None and value < 0.001 else fixed(value).removeprefix("0")


def days(counts: Iterable[int]) -> str:
    """Such as `1 day` or `1, 5 and 10 days`."""
    numbers = [str(count) for count in counts]
    return f"{listed(numbers)} {'day' if numbers == ['1'] else 'days'}"


def named(name: str) -> Markup:
    """A user's name, set apart from the words around it whatever it holds."""
    return Markup("<bdi>{}</bdi>").format(name)


def listed(items: Iterable[str], word: str = "and") -> Markup:
    """Such as `a, b and c`."""
    *others, last = items
    if not others:
        return Markup.escape(last)
    return Markup("{} {} {}").format(Markup(", ").join(others), word, last)


def _signed(text: str) -> str:
    return text.replace("-", "−")
