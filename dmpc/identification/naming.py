"""What a point's name says of it. Only a name that leaves no doubt makes a zone's temperature.

The patterns are for names in lower case with a space between their words, so that `VAV1.ZnTemp`
is `vav 1 zn temp`.
"""

import re
import unicodedata
from typing import Literal, NamedTuple

from dmpc.identification.kinds import KINDS
from plants.tables.names import WORD, plain_name, words_of
from plants.tables.units import TEMPERATURE, is_unit

SETPOINT = "a setpoint or a limit"
UNKNOWN = "its name says nothing that a zone's model uses"

_DEGREES = r"temperature?s?|temperatuur|temps?|tmp|t"
_TEMP = rf"(?:air ?)?(?:dry ?bulb(?: ?(?:{_DEGREES}))?|{_DEGREES})"
_SPELLINGS = {
    "temperature": r"(?:avg ?)?(?:zn|za|zone|space|spc|room|rm|raum|indoor|inside)(?: mean)?"
    rf" ?{_TEMP}|zat|rmt|^t ?(?:zone?|room|indoor)$",
    "supply": rf"(?:[ds]a|supply|sup|discharge|disch|zuluft) ?{_TEMP}|[ds]at|t sup(?:ply)?",
    "outdoor": rf"(?:os?a|outdoors?|outside|external|weather|aussen) ?{_TEMP}|os?at"
    rf"|{_TEMP} (?:oa|outdoors?|outside)|^(?:t|temp) ?(?:out|ext)|^out temp"
    rf"|(?:^|(?<=site )|(?<=ambient ))dry ?bulb(?: ?(?:{_DEGREES}))?|^outdoors?|^outside|^oa",
    "airflow": r"sup ?flow|sa f|(?:(?:supply|discharge|[ds]a|box) ?)?(?:air ?)?flow(?: ?rate)?"
    r"|air volume",
    "valve": r"htg o|(?:reheat|rht?|heating|htg|hw) ?(?:valve|vlv)"
    r"(?: (?:cmd|command|pos|position))?",
    "radiator": r"rad o|radiator(?: valve)?",
    "occupied": r"occ(?: [ocs])?|occupied|occupancy(?: status)?|occupant (?:presence|count)",
    "heat": r"(?:reheat|heating|heat)(?: power| rate)?",
    "cooling": r"cooling(?: power| rate)?",
}
_PHRASES = {kind: re.compile(rf"\b(?:{text})\b") for kind, text in _SPELLINGS.items()}
_ANY_TEMPERATURE = re.compile(rf"\b(?:{_TEMP}|ti|tin|tair|templogger)\b")
# What systems add to a point's name, which says nothing of it.
_NOISE = re.compile(
    r"(?: (?:present value|value|val|pv|(?:trend|trend ?log|log|tl|ai|av)(?: \d+)?|history|sensor"
    r"|reading|measured|actual|mean|avg|average|hourly|time ?step|binary|number))+$"
)
_SETPOINT = re.compile(
    r"\b(?:set ?points?|set (?:temp\w*|pt)|(?:heat|cool)\w* set|setp|setpt|stp|stpt|spt?"
    r"|^(?:t|temp) set(?! \d+$)|\w*sollwert"
    r"|soll|target|desired|\w*(?:clg|htg|flo|flow|temp|occ|znt)(?:sp|spt|stpt))\b"
)
_LIMITS = r"set|min|max|minimum|maximum|hi|lo|high|low|lower|upper|limit|offset|deadband|lockout"
_OF_CONTROL = (
    r"heat|heating|htg|cool|cooling|clg|occ|occupied|unocc|unoccupied|standby|comfort|setback"
    r"|setup|night|eco|away"
)
_OUTSIDE = r"outdoors?|outside|oa|exterior|external|ext|ambient|weather|roof|facade"
_DERIVED = (
    r"error|delta|diff|difference|deviation|alarm|forecast|predicted|dew|dewpoint|wet|wetbulb"
)
_FLUIDS = r"water|chw|chws|chwr|hw|hws|hwr|hhw|cw|cws|cwr|dhw|glycol|refrigerant|steam|gas|oil"
_OTHER_AIR = r"return|ret|ra|rat|mixed|mix|ma|mat|exhaust|exh|ea|eat|relief|plenum|duct"
_EQUIPMENT = (
    r"ahu|rtu|mau|doas|hrv|erv|boiler|chiller|tower|pump|fan|coil|offcoil|preheat|tank|condenser"
    r"|evaporator|compressor|suction|leaving|entering|inlet|outlet|flow|supply|discharge|deck|pipe"
    r"|slab|wall|surface|globe|radiant|radiator|ground|soil|freezer|fridge|cpu|battery|panel|motor"
)
_OTHER_QUANTITY = (
    r"humidity|humid|rh|co|voc|pressure|lux|light|lights|power|energy|damper|speed|motion|wind"
    r"|solar|voltage|rssi|id|index"
)
_ROOMS = (
    r"zone|zn|\w*room|rooms|rm|raum|space|office|lobby|hall|hallway|corridor|kitchen|attic|cellar"
    r"|basement|lounge|library|lab|studio|atrium|reception|gym|cafe|cafeteria|canteen|auditorium"
    r"|conference|meeting|living|dining|suite|apartment|flat|ward|shop|store|upstairs|downstairs"
    r"|büro|zimmer|stair|stairs|north|south|east|west|core|perimeter"
)
_ENDS_IN_A_DUCT = re.compile(rf"\b(?:{_OTHER_AIR}|deck)(?: air)?$")
_NO_PLACE = re.compile(r"(?:(?:air|indoor|inside|interior|thermostat|zone|room|space|zon) ?)*")
_IN_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]")
_SERIAL_NUMBERS = re.compile(r"\s*\([^()]*S/N[^()]*\)")
_JOINERS = " _.-:/\\,;()[]"


class Meaning(NamedTuple):
    kind: str | None
    """A key of `KINDS`, or None for a point that is of no use."""
    zone: str = ""
    """Empty if the name has none."""
    unit: str | None = None
    certainty: Literal["sure", "likely", "doubtful"] = "sure"
    """A likely one must also read as a room does. A doubtful one needs the user's word."""
    reason: str = ""
    """Why it is of no use, or in doubt."""


def has(words: str, text: str) -> bool:
    return bool(re.search(rf"\b(?:{words})\b", text))


def names_a_room(name: str) -> bool:
    """Whether its last word, but for numbers and letters, is one for a room."""
    return bool(re.search(rf"\b(?:{_ROOMS})(?: (?:\d+|[a-z]))*$|^r \d+$", words_of(name)))


def names_equipment(name: str) -> bool:
    return has(f"{_EQUIPMENT}|{_FLUIDS}|{_OTHER_AIR}", words_of(name)) and not names_a_room(name)


def may_be_no_room(name: str) -> bool:
    """Whether it is as likely the outdoors' or a machine's, whatever is logged beside it."""
    return has("ambient|amb|exterior|ext|environment|site|station|roof|unit", words_of(name))


def names_another_quantity(name: str) -> bool:
    return has(_OTHER_QUANTITY, words_of(name))


def zone_key(zone: str) -> str:
    """The same for `Living` and `living room`, and for `VAV-1` and `VAV 1 zone`."""
    return re.sub(r"(?<=.) (?:zone|zn|room|rm|space)$", "", words_of(zone)) or plain_name(zone)


def unit_misfit(kind: str, unit: str) -> Meaning | None:
    """Why a point is of no use, if its unit belies its name."""
    if KINDS[kind].quantity.conversion(unit):
        return None
    cause = f"its name suggests {KINDS[kind].use}, but {unit} is no unit of that"
    return Meaning(None, unit=unit, reason=cause)


def meaning_of(label: str, unit: str | None) -> Meaning:
    """Of a name such as `VAV-1_ZN-T`, `T_Room_102` or `temperature_c:lobby`."""
    label = _SERIAL_NUMBERS.sub("", unicodedata.normalize("NFKC", label))
    name, comma, ending = label.rpartition(",")
    if comma and is_unit(ending.strip()):
        label, unit = name, unit or ending.strip()
    for found in _IN_BRACKETS.finditer(label):
        if is_unit(found[1].strip()) and not unit:
            label, unit = label.replace(found[0], " "), found[1].strip()
    left, _, right = label.partition(":")
    if right.strip():
        first = _meaning(_Name(left), unit)
        is_whole = first.kind and not first.zone and first.certainty != "doubtful"
        if is_whole and (first.unit != unit or _meaning(_Name(right), None).reason == UNKNOWN):
            return first._replace(zone=right.strip(), certainty="sure")
    return _meaning(_Name(label), unit)


class _Name:
    """A name's words, and the way back from them to the name as it was written."""

    def __init__(self, label: str) -> None:
        self._label, self._words = label, list(WORD.finditer(label))
        self.text = _NOISE.sub("", " ".join(word[0].casefold() for word in self._words))

    def around(self, phrase: re.Match[str]) -> tuple[str, str]:
        """What is written before the phrase, and after it."""
        first, last = (self.text[:at].count(" ") for at in phrase.span())
        count = self.text.count(" ") + 1
        end = self._words[count].start() if count < len(self._words) else None
        before = self._label[: self._words[first].start()]
        return before.strip(_JOINERS), self._label[self._words[last].end() : end].strip(_JOINERS)

    @property
    def whole(self) -> str:
        return self._label.strip(_JOINERS)


def _meaning(name: _Name, unit: str | None) -> Meaning:
    for kind, pattern in _PHRASES.items():
        for found in reversed(list(pattern.finditer(name.text))):
            if meaning := _of_phrase(kind, *name.around(found), unit):
                return meaning
    if _SETPOINT.search(name.text):
        return Meaning(None, unit=unit, reason=SETPOINT)
    phrase = _ANY_TEMPERATURE.search(name.text)
    in_degrees = bool(unit and TEMPERATURE.conversion(unit))
    if in_degrees or (phrase and not unit):
        return _of_some_temperature(*(name.around(phrase) if phrase else (name.whole, "")), unit)
    return Meaning(None, unit=unit, reason=UNKNOWN)


def _split_unit(after: str, kind: str) -> tuple[str, str | None]:
    """From an ending such as `_degF`."""
    is_one = after != "1" and KINDS[kind].quantity.conversion(plain_name(after))
    return ("", after) if after and is_one else (after, None)


def _of_phrase(kind: str, before: str, after: str, unit: str | None) -> Meaning | None:
    """None if the words around the phrase show that it means something else here."""
    after, suffix = _split_unit(after, kind)
    unit, leading, trailing = unit or suffix, words_of(before), words_of(after)
    nearest = leading.rpartition(" ")[2]
    if _SETPOINT.search(f"{nearest} {trailing}") or has("set ?points?|set temp", leading):
        return Meaning(None, unit=unit, reason=SETPOINT)
    if has(f"{_LIMITS}|{_DERIVED}", f"{nearest} {trailing}") and not names_a_room(after):
        is_limit = has(_LIMITS, f"{nearest} {trailing}")
        # "Lower room temp" may well be that of a room.
        if not (kind == "temperature" and nearest in ("lower", "upper") and not trailing):
            return Meaning(None, unit=unit, reason=SETPOINT if is_limit else "a derived figure")
    if kind != "temperature" and has(_FLUIDS, leading) and not names_a_room(before):
        return None
    if kind != "temperature" and has(f"{_OTHER_AIR}|oa|outdoor|outside", nearest):
        return None
    if unit and (misfit := unit_misfit(kind, unit)):
        return misfit if kind == "temperature" or not trailing else None
    if kind == "temperature" and re.fullmatch(_OF_CONTROL, nearest):
        cause = f"{nearest!r} in its name suggests a setpoint"
        return Meaning(kind, before, unit, "doubtful", cause)
    if kind == "temperature" and _ENDS_IN_A_DUCT.search(leading):
        cause = f"{before!r} in its name suggests the plant"
        return Meaning(kind, before, unit, "doubtful", cause)
    if not trailing:
        return Meaning(kind, before, unit)
    is_number = re.fullmatch(r"(?:[a-z] )?\d+(?: \d+)*(?: [a-z])?|[a-z]", trailing)
    if is_number or names_a_room(after) or re.fullmatch(r"(vav|fcu|box)( \d+)+", trailing):
        return Meaning(kind, f"{before or 'zone' * bool(is_number)} {after}".strip(), unit)
    if kind == "temperature" and not has(f"{_OTHER_QUANTITY}|status|flags?|quality", trailing):
        cause = f"its name goes on with {after!r}, so it may not be the reading itself"
        return Meaning(kind, f"{before} {after}".strip(), unit, "doubtful", cause)
    return None


def _of_some_temperature(before: str, after: str, unit: str | None) -> Meaning:
    """For a temperature whose name does not say that it is a zone's."""
    after, suffix = _split_unit(after, "temperature")
    place, unit = f"{before} {after}".strip(), unit or suffix
    text = words_of(place)
    if re.fullmatch(r"set \d+", text):  # As weather services number a station's sensors.
        place = text = ""
    if has(_DERIVED, text):
        return Meaning(None, unit=unit, reason="a derived figure")
    if has(_LIMITS, text) and not names_a_room(place):
        return Meaning(None, unit=unit, reason=SETPOINT)
    if _NO_PLACE.fullmatch(text):
        return Meaning("temperature", "", unit, "likely")
    if has(f"{_FLUIDS}|{_OTHER_AIR}", text) or names_equipment(place):
        return Meaning(None, unit=unit, reason="a temperature in the plant, not of a zone")
    # "Exterior zone" is a room's name, but "exterior south" may be that of a wall's sensor.
    is_outside = has(_OUTSIDE, text) and not has("zone|zn|room|office", text)
    is_elsewhere = is_outside or has(f"{_EQUIPMENT}|box|outdoors?|outside|oa", text)
    if names_a_room(place) and not is_elsewhere:
        return Meaning("temperature", place, unit, "likely")
    cause = "it is a temperature, but its name does not say of what"
    return Meaning("temperature", place, unit, "doubtful", cause)
