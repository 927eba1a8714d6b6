"""Units as people spell them."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Kind = Literal["moment", "stress", "strain", "voltage", "bridge_output", "speed", "temperature", "power"]

POUND_FORCE_N = 0.45359237 * 9.80665
INCH_M = 0.0254
PSI_MPA = POUND_FORCE_N / INCH_M**2 / 1e6


@dataclass(frozen=True, slots=True)
class Unit:
    """`(reading - zero) * factor` is in the base unit of the kind: kNm, MPa, m/m, V, mV/V, rpm, degC or kW."""

    kind: Kind
    factor: float
    zero: float = 0.0

    def to(self, other: "Unit") -> tuple[float, float]:
        """Gain and shift that turn a reading in this unit into one in another of its kind."""
        gain = self.factor / other.factor
        return gain, other.zero - self.zero * gain


_SPELLINGS = {
    "nm newtonmeter newtonmetre newtonmeters newtonmetres": Unit("moment", 1e-3),
    "knm": Unit("moment", 1.0),
    "danm": Unit("moment", 1e-2),
    "nmm": Unit("moment", 1e-6),
    "kgfm kpm": Unit("moment", 9.80665e-3),
    "lbfft lbft ftlbf ftlb ftlbs lbsft": Unit("moment", POUND_FORCE_N * 12 * INCH_M / 1e3),
    "lbfin lbin inlbf inlb inlbs": Unit("moment", POUND_FORCE_N * INCH_M / 1e3),
    "kipft ftkip klbfft": Unit("moment", POUND_FORCE_N * 12 * INCH_M),
    "kipin inkip": Unit("moment", POUND_FORCE_N * INCH_M),
    "pa n/m2": Unit("stress", 1e-6),
    "kpa": Unit("stress", 1e-3),
    "mpa n/mm2": Unit("stress", 1.0),
    "gpa": Unit("stress", 1e3),
    "psi lbf/in2": Unit("stress", PSI_MPA),
    "ksi kpsi": Unit("stress", PSI_MPA * 1e3),
    "microstrain microstrains ustrain ue uε um/m uin/in": Unit("strain", 1e-6),
    "mm/m": Unit("strain", 1e-3),
    "strain m/m mm/mm in/in": Unit("strain", 1.0),
    "v volt volts": Unit("voltage", 1.0),
    "mv millivolt millivolts": Unit("voltage", 1e-3),
    "mv/v": Unit("bridge_output", 1.0),
    "uv/v": Unit("bridge_output", 1e-3),
    "v/v": Unit("bridge_output", 1e3),
    "rpm 1/min min1 r/min rev/min u/min tr/min": Unit("speed", 1.0),
    "hz rps 1/s r/s rev/s": Unit("speed", 60.0),
    "rad/s rad/sec": Unit("speed", 30 / math.pi),
    "deg/s": Unit("speed", 1 / 6),
    "degc c celsius degreesc degreescelsius": Unit("temperature", 1.0),
    "degf f fahrenheit degreesf degreesfahrenheit": Unit("temperature", 5 / 9, 32.0),
    "k kelvin": Unit("temperature", 1.0, 273.15),
    "w": Unit("power", 1e-3),
    "kw": Unit("power", 1.0),
    "btu/h btu/hr": Unit("power", 1055.05585262 / 3.6e6),
}
_UNITS = {spelling: unit for spellings, unit in _SPELLINGS.items() for spelling in spellings.split()}
# Here the case of one letter is a factor of a thousand million, or makes a ring of an o.
_BY_CASE = {
    "oC": _UNITS["degc"],
    "oF": _UNITS["degf"],
    "MNm": Unit("moment", 1e3),
    "mNm": Unit("moment", 1e-6),
    "MW": Unit("power", 1e3),
}


def parse_unit(text: str) -> Unit | None:
    """None for a unit that Millward does not know."""
    plain = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("°", "deg").replace("μ", "u")
    plain = re.sub(r"[\s·⋅•*.^_−-]", "", plain)
    return _BY_CASE.get(plain) or _UNITS.get(plain.lower())
