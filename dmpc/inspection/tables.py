"""What the readers of logs, prices and zones make of a table."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmpc.identification.kinds import KINDS
from dmpc.identification.log_files import LogFile
from dmpc.identification.points import Point
from dmpc.inspection.readings import ColumnReading, FileReading, TimeReading
from network.message import Floats
from plants.building.markets import PLAIN
from plants.building.prices import read_price_file
from plants.building.zone_list import read_zone_table, zones_of
from plants.errors import PlantDataError
from plants.tables.options import UNANSWERED, UNUSED, ColumnEntry, FileEntry, FileOptions, Spelling
from plants.tables.questions import Question, Questions
from plants.tables.series import Series, counted
from plants.tables.table import Column, DataTable

_BY_THE_USER = "the settings leave it out"


def of_log(file: LogFile, points: list[Point], doubts: list[Question]) -> FileReading:
    """For any table with times that is not one of prices."""
    table, arrangement = file.table, file.arrangement
    if not (table and arrangement and file.series):
        return _unread(file.shown, file.path, table, file.questions)
    asked = [*file.questions.asked, *doubts]
    lacks_unit = {question.column for question in asked if question.key == "unit"}
    columns = _time_columns(file.series)
    columns += [ColumnReading(name=name, use=use) for name, use in arrangement.keys.items()]
    readings = {point.column.title for point in points}
    others = (c for series in file.series for c in series.columns if c.title not in readings)
    columns += [ColumnReading(name=title, use="status") for title in {c.title: c for c in others}]
    columns += [_of_point(point, point.column.title in lacks_unit) for point in points]
    left_out = (c for own in (table, *(s.table for s in file.series)) for c in own.left_out)
    columns += _left_out({column.title: column for column in left_out}.values())
    is_log = any(point.meaning.kind for point in points)
    facts = {} if is_log else {"use": "as plant.loads or plant.demands, its columns go by name"}
    # A column is pinned as unused only in a log: a table of loads needs it under its own name.
    pinned = [
        column
        for column in columns
        if column.use != "status"
        and (column.use != UNUSED or is_log or column.reason == _BY_THE_USER)
    ]
    return FileReading(
        name=file.shown, layout=arrangement.layout, taken_by="dmpc identify" if is_log else None,
        rows=len(table.lines), time=_time(file.series), columns=columns, facts=facts,
        notes=table.notes, questions=[question.text for question in asked],
        entry=_entry(table.options, pinned), unanswered=_unanswered(asked),
    )  # fmt: skip


def of_prices(name: str, path: Path, options: FileOptions) -> FileReading:
    questions = Questions()
    prices = read_price_file(path, options, questions)
    if prices is None:
        return replace(_unread(name, path, None, questions), taken_by="plant.prices")
    series, table = prices.series, prices.series.table
    if not questions.asked:  # A run refuses two prices for one time.
        with questions.gathering(path):
            series.in_order(prices.column, prices.per_kwh)
    keys = _unanswered(questions.asked)
    lacks_unit = any(question.key == "unit" for question in questions.asked)
    price = _measured(series, prices.column, table.numbers(prices.column)[0])
    price = replace(price, use="price", unit=UNANSWERED if lacks_unit else prices.column.unit)
    columns = [*_time_columns([series]), price]
    pinned = columns if "select" not in keys else columns[:-1]
    if "select" in keys:
        columns = [*pinned, replace(price, reason="this stands in until plant.files.select is set")]
    shown = {column.name for column in columns}
    columns = columns + [
        ColumnReading(name=c.title, use=UNUSED, reason=_why_not_the_price(c))
        for c in table.columns
        if c.title not in shown
    ]
    columns += _left_out(table.left_out)
    return FileReading(
        name=name, layout="prices" if prices.market is PLAIN else f"{prices.market.name} prices",
        taken_by="plant.prices", rows=len(table.lines), time=_time([series]), columns=columns,
        facts={"currency": prices.currency or "not named"}, notes=table.notes,
        questions=[question.text for question in questions.asked],
        entry=_entry(table.options, pinned + _left_out(table.left_out)), unanswered=keys,
    )  # fmt: skip


def of_zones(name: str, path: Path, options: FileOptions) -> FileReading:
    """Raises NoHeaderError for a file that is no list of zones."""
    table = read_zone_table(path, options)
    zones, keys = zones_of(table)
    columns = []
    for column in table.columns:
        reading = ColumnReading(name=column.title, use=UNUSED, reason="it is no key of a zone")
        if key := keys.get(column.title):
            given = [getattr(zone, key) for zone in zones if key in zone.model_fields_set]
            numbers = [value for value in given if isinstance(value, float)]
            reading = ColumnReading(
                name=column.title, use=key, gaps=len(zones) - len(given),
                least=min(numbers, default=None), most=max(numbers, default=None),
            )  # fmt: skip
        columns.append(reading)
    return FileReading(
        name=name, layout="a row for each zone", taken_by="plant.zones", rows=len(zones),
        columns=columns + _left_out(table.left_out), notes=table.notes,
    )  # fmt: skip


def _unread(name: str, path: Path, table: DataTable | None, questions: Questions) -> FileReading:
    columns = [
        ColumnReading(name=title, use=UNANSWERED) for title in questions.titles.get(path, ())
    ]
    return FileReading(
        name=name, layout="a table that cannot be read", taken_by=None, columns=columns,
        questions=[question.text for question in questions.asked],
        entry=_entry(table.options if table else FileOptions(), columns),
        unanswered=_unanswered(questions.asked),
    )  # fmt: skip


def _why_not_the_price(column: Column) -> str:
    texts = set(column.cells)
    if len(texts) > 1:
        return "it is not the price"
    return f"it is {column.sample!r} in each row" if column.sample else "it is empty"


def _time(every: list[Series]) -> TimeReading:
    clock = every[0].clock
    steps_s = [series.step_s for series in every if series.step_s]
    if len(steps := np.unique(np.diff(np.unique(clock.even_s)))) == 1:  # However few the rows.
        steps_s = steps_s or steps.tolist()
    return TimeReading(
        columns=list(clock.read_from),
        zone=clock.zone,
        first=clock.describe(min(series.shown_s[0] for series in every)),
        last=clock.describe(max(series.shown_s[-1] for series in every)),
        step_s=float(np.median(steps_s)) if steps_s else None,
        marks_end=clock.marks_end,
    )


def _time_columns(every: list[Series]) -> list[ColumnReading]:
    read = {title for series in every for title in series.clock.read_from}
    titles = dict.fromkeys(column.title for series in every for column in series.clock.columns)
    return [ColumnReading(name=t, use="time" if t in read else "also time") for t in titles]


def _left_out(columns: Iterable[Column]) -> list[ColumnReading]:
    return [ColumnReading(name=column.title, use=UNUSED, reason=_BY_THE_USER) for column in columns]


def _of_point(point: Point, lacks_unit: bool) -> ColumnReading:
    reading, unit = ColumnReading(name=point.column.title, use=UNUSED), point.column.unit
    with suppress(PlantDataError):  # A column of no use may hold anything.
        reading = _measured(point.series, point.column, point.as_written[0])
        in_cells = set(filter(None, point.as_written[1]))
        unit = None if len(in_cells) > 1 else point.stated_unit or point.assumed_unit
    if point.kind is None:
        is_doubtful = point.meaning.certainty == "doubtful"
        return replace(
            reading, use=UNANSWERED if is_doubtful else UNUSED, unit=unit,
            zone=point.zone if is_doubtful else None, reason=point.meaning.reason,
        )  # fmt: skip
    marks = [f"{counted(count, 'row')} marked {mark}" for mark, count in point.marks.most_common(3)]
    return replace(
        reading, use=KINDS[point.kind].use, zone=point.zone or None,
        unit=UNANSWERED if lacks_unit else unit, reason="; ".join(marks) or None,
    )  # fmt: skip


def _measured(series: Series, column: Column, numbers: Floats) -> ColumnReading:
    values = series.in_order(column, numbers, strict=False)
    if np.isnan(values).all():
        return ColumnReading(name=column.title, use=UNUSED)
    gaps = series.gaps(series.times_s(series.shown_s[0]), values)
    return ColumnReading(
        name=column.title, use=UNUSED,
        least=float(np.nanmin(values)), most=float(np.nanmax(values)),
        gaps=len(gaps), longest_gap_s=max((stop - start for start, stop in gaps), default=None),
    )  # fmt: skip


def _entry(options: FileOptions, columns: list[ColumnReading]) -> FileEntry:
    """Two columns of one title cannot be told apart, so those are left to their places."""
    counts = Counter(column.name for column in columns)
    return FileEntry(
        **{key: getattr(options, key) for key in Spelling.model_fields},
        columns={
            c.name: ColumnEntry(use=c.use, zone=c.zone, unit=None if c.use == UNUSED else c.unit)
            for c in columns
            if c.use != "also time" and counts[c.name] == 1
        },
    )


def _unanswered(questions: list[Question]) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(q.key for q in questions if q.key in Spelling.model_fields and q.key)
    )
