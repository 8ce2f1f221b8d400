"""Units, as headers spell them."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

_FOOT2_M2, _BTU_H_KW = 0.09290304, 2.9307107e-4
CURRENCY_CODES = "usd|eur|gbp|chf|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|ron|bgn|uah|jpy|cny|inr"
_CURRENCY = f"[$€£¥]|us[$]|euros?|kr|currency|{CURRENCY_CODES}"
_CENTS = "¢|c|ct|cents?|p|pence|[øö]re"


class Conversion(NamedTuple):
    scale: float
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Quantity:
    example: str
    """A unit to show in messages."""
    spellings: Mapping[str, float | Conversion]
    """What turns each unit into ours. A key is a pattern, and may have several spellings."""
    computed: Callable[[str], float | None] = lambda unit: None

    def conversion(self, unit: str) -> Conversion | None:
        text = unicodedata.normalize("NFKC", unit).casefold()
        text = re.sub(
            r"[\s^_°º˚·*.()]|(?<=[a-z])-(?=[a-z])|^in\b|^â",
            "",
            re.sub(r"(?<![a-z])per(?![a-z])", "/", text),
        )
        found = next((c for key, c in self.spellings.items() if re.fullmatch(key, text)), None)
        found = found or self.computed(text)
        return Conversion(found) if isinstance(found, int | float) else found


def _per_period(unit: str) -> float | None:
    found = re.fullmatch(r"veh(?:icles?)?/([1-9]\d{0,5})?([a-z]+)", unit)
    period = DURATION.conversion(found[2]) if found else None
    return 3600 / (int(found[1] or 1) * period.scale) if found and period else None


DURATION = Quantity(
    "s",
    {"ms|msec|milliseconds?": 1e-3, "s|secs?|seconds?": 1, "mins?|minutes?": 60}
    | {"h|hrs?|hours?": 3600, "d|days?": 86400},
)
TEMPERATURE = Quantity(
    "degF",
    {
        "(deg(rees?)?)?c(elsius)?|oc": 1,
        "(deg(rees?)?)?f(ahrenheit)?|of": Conversion(5 / 9, -32 * 5 / 9),
        "k(elvin)?": Conversion(1, -273.15),
    },
)
POWER = Quantity(
    "kW",
    {"w(atts?)?": 1e-3, "kw|kilowatts?": 1, "btu/?hr?": _BTU_H_KW, "kbtu/?hr?|mbh": 1e3 * _BTU_H_KW}
    | {"tons?": 12_000 * _BTU_H_KW},
)
POWER_DENSITY = Quantity(
    "W/m2", {"w/m2": 1, "kw/m2": 1e3, "w/(ft2|sqft|sf)": 1 / _FOOT2_M2}
)  # fmt: skip
AIRFLOW = Quantity(
    "cfm",
    {"cfm|ft3/min|cubicfeet/minute": 4.7194745e-4, "l/s|lps|lit(er|re)s/second": 1e-3}
    | {"m3/s": 1, "m3/hr?|cmh|cubicmet(er|re)s/hour": 1 / 3600, "kg/s": 1 / 1.2},
)
AREA = Quantity("m2", {"m2|sqm": 1, "ft2|sqft|sf": _FOOT2_M2})
SHARE = Quantity("%", {"%(open)?|percent|pct": 0.01, "1|share|fraction": 1})
PRICE = Quantity(
    "$/kWh",
    {
        f"({_CURRENCY})?/kwh": 1,
        f"({_CURRENCY})?/(mwh[re]?|megawatthour)": 1e-3,
        f"({_CENTS})/kwh": 0.01,
    },
)
TRAFFIC = Quantity("veh/h", {"vph": 1}, _per_period)
HEAT_CAPACITY = Quantity("kJ/m2K", {"kj/m2/?k": 1, "j/m2/?k": 1e-3, "wh/m2/?k": 3.6})
CONDUCTANCE = Quantity("W/m2K", {"w/m2/?k": 1})

_ALL = (
    DURATION, TEMPERATURE, POWER, POWER_DENSITY, AIRFLOW, AREA, PRICE, TRAFFIC, HEAT_CAPACITY,
    CONDUCTANCE,
)  # fmt: skip


@lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """A bare 1 is left out, since in brackets it is far more often an index."""
    return text != "1" and any(quantity.conversion(text) for quantity in (*_ALL, SHARE))


def split_suffix(plain: str, *quantities: Quantity) -> tuple[str, str | None]:
    """A plain name without the unit that ends it, as in `area m2`; and that unit."""
    words = plain.split(" ")
    for cut in range(1, len(words)):
        unit = " ".join(words[cut:])
        if unit != "1" and any(quantity.conversion(unit) for quantity in quantities):
            return " ".join(words[:cut]), unit
    return plain, None
