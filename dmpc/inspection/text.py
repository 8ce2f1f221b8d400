"""An inspection as text for a terminal, and as a mapping file."""

import json
from collections.abc import Iterator

from dmpc.identification.kinds import KINDS_BY_USE
from dmpc.inspection.readings import ColumnReading, FileReading, Inspection, TimeReading
from plants.tables.options import UNANSWERED, Spelling
from plants.tables.series import counted, duration

_WIDEST_NAME = 60
_MAPPING_HEAD = f"""\
# How dmpc reads these files. Correct what is wrong, and answer each "?".
# Give it to `dmpc identify --mapping FILE`, or name it in a scenario as plant.files.mapping.
#
# use   In a log: {", ".join(list(KINDS_BY_USE)[:4])},
#       {", ".join(list(KINDS_BY_USE)[4:])}.
#       In a long table: point, room, equipment, value, unit, status.
#       In any table: time, price, unused, or the name that the column should go by.
# zone  Points with the same zone belong together.
# unit  It overrules the file's own.
#
# A * in the name of a file or a column stands for any text. `unused = true` leaves a file out.
"""


def to_text(inspection: Inspection) -> str:
    lines = [line for file in inspection.files for line in (*_file_lines(file), "")]
    if inspection.zones:
        lines.append(f"{counted(len(inspection.zones), 'zone')}: {', '.join(inspection.zones)}")
    if questions := inspection.questions:
        lines += ["To settle:", *(f"- {question}" for question in questions)]
    return "\n".join(lines).rstrip()


def to_mapping(inspection: Inspection) -> str:
    parts = ("\n".join(_entry_lines(file)) + "\n" for file in inspection.files if file.entry)
    return "\n".join([_MAPPING_HEAD, *parts])


def _file_lines(file: FileReading) -> Iterator[str]:
    rows = f", {counted(file.rows, 'row')}" if file.rows else ""
    yield f"{file.name}: {file.layout}{rows}" + f"; for {file.taken_by}" * bool(file.taken_by)
    if file.time:
        yield f"  time: {_time_in_words(file.time)}"
    yield from (f"  {label}: {fact}" for label, fact in file.facts.items())
    table = [
        (repr(c.name), c.use + f" of {c.zone}" * bool(c.zone and c.use != UNANSWERED), _remarks(c))
        for c in file.columns
        if c.use != "time"
    ]
    widths = [min(max((len(row[at]) for row in table), default=0), _WIDEST_NAME) for at in (0, 1)]
    for name, use, remarks in table:
        yield f"  {name:{widths[0]}}  {use:{widths[1]}}  {remarks}".rstrip()
    yield from (f"  note: {note}" for note in file.notes)


def _time_in_words(time: TimeReading) -> str:
    step = "at no usual step"
    if time.step_s:
        step = f"every {duration(time.step_s) if time.step_s >= 60 else f'{time.step_s:g} s'}"
    ends = ", which ends each period" * time.marks_end
    columns = " and ".join(map(repr, time.columns))
    return f"{columns}{ends}; {time.first} to {time.last}, {step}; time zone: {time.zone}"


def _remarks(column: ColumnReading) -> str:
    parts = []
    if column.least is not None:
        unit = {None: "", "1": "", UNANSWERED: " (no unit)"}.get(column.unit, f" {column.unit}")
        parts.append(f"{column.least:.6g} to {column.most:.6g}{unit}")
    if column.gaps is not None:
        parts.append(counted(column.gaps, "gap") if column.gaps else "no gaps")
    if column.longest_gap_s:
        parts[-1] += f", the longest {duration(column.longest_gap_s)}"
    return "; ".join(parts + [column.reason or ""] * bool(column.reason))


def _entry_lines(file: FileReading) -> Iterator[str]:
    assert file.entry is not None
    heading = f"file.{_literal(file.name)}"
    yield _comment(file.layout + (f"; time: {_time_in_words(file.time)}" if file.time else ""))
    yield from (_comment(f"To settle: {question}") for question in file.questions)
    yield f"[{heading}]"
    if file.entry.unused:
        yield "unused = true"
    for key in Spelling.model_fields:
        value = getattr(file.entry, key)
        if key in file.unanswered:
            value = [*value, UNANSWERED] if key == "select" else UNANSWERED
        if value:
            yield f"{key} = {_literal(value)}"
    yield f"[{heading}.columns]"
    for column in file.columns:
        entry = file.entry.columns.get(column.name)
        keys = entry.model_dump(exclude_none=True) if entry else {"use": column.use}
        inline = ", ".join(f"{key} = {_literal(value)}" for key, value in keys.items())
        line = f"{'# ' * (not entry)}{_literal(column.name)} = {{ {inline} }}"
        yield f"{line}  {_comment(_remarks(column))}" if _remarks(column) else line


def _literal(value: str | list[str]) -> str:
    """JSON's strings and lists are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> str:
    return "# " + "".join(sign if sign.isprintable() else " " for sign in text)
