"""A folder's logs as series of points, before anything is known of what the points are."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from dmpc.errors import InputError
from dmpc.identification.file_names import name_without_period, own_name
from dmpc.identification.layouts import Arrangement, arrange
from plants.errors import PlantDataError
from plants.tables.names import look_up
from plants.tables.options import DateOrder, FileOptions
from plants.tables.questions import Questions
from plants.tables.series import Series, read_timed_table, series_of
from plants.tables.table import DataTable, NoHeaderError, NoRowsError
from plants.weather.files import layout_of

SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt", ".zip")


@dataclass(eq=False)
class LogFile:
    path: Path
    shown: str
    """Its path within the folder."""
    name: str
    """What that says of its room or point. It may be empty."""
    questions: Questions = field(default_factory=Questions)
    table: DataTable | None = None
    arrangement: Arrangement | None = None
    series: list[Series] = field(default_factory=list)
    """One for each part of the arrangement; or none, if it could not be read."""
    passed_over: str = ""
    """Why it is no log, if it is not."""

    @property
    def span_s(self) -> tuple[float, float]:
        return min(s.shown_s[0] for s in self.series), max(s.shown_s[-1] for s in self.series)


def files_in(folder: Path, suffixes: tuple[str, ...] = SUFFIXES) -> list[Path]:
    """Those at the top. If there are none, those in its folders, such as one for each month."""
    if folder.is_file():
        return [folder]
    try:
        entries = sorted(e for e in folder.iterdir() if not e.name.startswith((".", "~$", "__")))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    files = [entry for entry in entries if entry.suffix.lower() in suffixes and entry.is_file()]
    if any(file.suffix.lower() != ".txt" for file in files):
        return files
    return files + [file for own in folders_in(folder) for file in files_in(own, suffixes)]


def folders_in(folder: Path) -> list[Path]:
    """But for hidden ones, links, and our own results."""
    return [
        entry
        for entry in sorted(folder.glob("[!._]*"))
        if entry.is_dir() and not entry.is_symlink() and not (entry / "summary.json").exists()
    ]


def read_log_files(folder: Path, paths: list[Path], options: FileOptions) -> list[LogFile]:
    """A short log may not show which of day and month comes first, where its siblings do."""
    files = [_read(folder, path, options, None) for path in paths]
    orders = {s.clock.order for file in files for s in file.series if s.clock.order}
    if len(orders) == 1:
        files = [
            _read(folder, file.path, options, *orders)
            if file.questions.has(file.path, "date_order")
            else file
            for file in files
        ]
    _join_periods([file for file in files if file.series])
    return files


def _read(folder: Path, path: Path, options: FileOptions, order: DateOrder | None) -> LogFile:
    within = Path(path.name) if path == folder else path.relative_to(folder)
    names = [own_name(Path(f"{part}.folder"), options) for part in within.parts[:-1]]
    name = " ".join(filter(None, [*names, own_name(path, options)]))
    file = LogFile(path, within.as_posix(), name)
    if look_up(options.columns, path.stem) == "" or options.for_file(path).unused:
        file.passed_over = "the settings leave it out"
        return file
    try:
        file.table = read_timed_table(path, options, file.questions)
        if weather := layout_of([*file.table.preamble, ",".join(file.questions.titles[path])]):
            raise NoHeaderError(f"it is {weather.name} weather, which --weather takes")
        file.arrangement = arrange(file.table)
        file.series = [series_of(part.table, order) for part in file.arrangement.parts]
    except (NoHeaderError, NoRowsError) as error:
        file.passed_over = str(error).removeprefix(f"{path}: ")
    except PlantDataError as error:
        file.questions.add_failure(path, error)
    return file


def _join_periods(files: list[LogFile]) -> None:
    """Files that differ by a month's name are one room's if they follow one another in time."""
    alike: dict[str, list[LogFile]] = {}
    for file in files:
        alike.setdefault(name_without_period(file.name).casefold(), []).append(file)
    for common, group in alike.items():
        spans = sorted(file.span_s for file in group)
        overlaps = (
            min(last_s, next_last_s) - next_first_s > (next_last_s - next_first_s) / 2
            for (_, last_s), (next_first_s, next_last_s) in pairwise(spans)
        )
        if len(group) > 1 and not any(overlaps):
            for file in group:
                file.name = name_without_period(file.name) if common else ""
