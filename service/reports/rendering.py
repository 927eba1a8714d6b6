"""The templates. Everything that goes into HTML is escaped."""

from datetime import datetime
from functools import cache
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from alarms.delivery.smtp import one_line
from alarms.finding import Reading
from alarms.rules import RULES
from drivetrain.fatigue.life import YEAR_S, years_in_words
from service.settings import Settings
from service.views.alarms import bound_of, has_limit
from service.views.health import worst_first

if TYPE_CHECKING:
    from jinja2 import Environment

FIELD_WORDS = {
    "state": "state",
    "bending_range_mpa": "bending range",
    "peak_torque_pct": "peak torque",
    "delta_t_k": "Delta-T",
    "reserve_factor": "reserve factor",
    "fatigue": "shaft life",
}


def figure(value: float | None, unit: str = "") -> str:
    if value is None:
        return "–"
    text = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{text} {unit}".strip()


def hours_in_words(hours: float) -> str:
    for per_hour, unit, most in ((3600, "seconds", 120), (60, "minutes", 120), (1, "hours", 48), (1 / 24, "days", 730)):
        if hours * per_hour < most:
            return "a second or less" if hours * 3600 < 1.5 else f"{hours * per_hour:.0f} {unit}"
    return years_in_words(hours * 3600 / YEAR_S)


def value_of(reading: Reading) -> str:
    """An alarm's value, which says so if it is a mere bound."""
    return " ".join(filter(None, (bound_of(reading), figure(reading.value, reading.unit))))


def blind_figures(blind: dict[str, str], channel: str) -> str:
    """In words, those of a drive's blind fields that this channel is to blame for."""
    return ", ".join(FIELD_WORDS[field] for field, own in blind.items() if own == channel)


def life_share(damage: float) -> str:
    return "under 0.0001 %" if 0 < damage < 1e-6 else figure(100 * damage, "%")


def local_time(time: float, settings: Settings) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(settings.site.timezone)):%Y-%m-%d %H:%M %Z}"


def mill_name(mill: str, settings: Settings) -> str:
    """A mill may have left the configuration since its alarm was raised."""
    if (known := settings.mills.get(mill)) is None:
        return mill
    return one_line(known.name) + (" (simulated)" if known.simulated else "")


def link(settings: Settings, page: str) -> str | None:
    return f"{settings.api.public_url.rstrip('/')}/#/{page}" if settings.api.public_url else None


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

    environment = Environment(
        loader=PackageLoader("service.reports"),
        autoescape=select_autoescape(),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "figure": figure,
        "hours_in_words": hours_in_words,
        "life_share": life_share,
        "one_line": one_line,
        "value_of": value_of,
        "blind_figures": blind_figures,
        "worst_first": worst_first,
    }
    environment.tests["limited"] = has_limit
    return environment


def render(template: str, settings: Settings, **values: Any) -> str:
    page = _environment().get_template(template)
    return page.render(
        site=one_line(settings.site.name),
        rules=RULES,
        when=lambda time: local_time(time, settings),
        name_of=lambda mill: mill_name(mill, settings),
        link=lambda page: link(settings, page),
        **values,
    )
