"""The report of one closed-loop run."""

from pkgutil import resolve_name

from dmpc.reports import answers, summaries
from dmpc.reports.page import BLUE, Section, render
from dmpc.reports.views import view_of
from dmpc.reports.wire import convergence_section, timeline_section
from dmpc.results.run import RunResult
from dmpc.scenarios.writing import to_toml


def plant_sections(run: RunResult) -> list[Section]:
    return resolve_name(view_of(run.plant).sections)(run)


def run_report(run: RunResult) -> str:
    sections = [
        *plant_sections(run),
        *convergence_section({run.algorithm: run.detail}, {run.algorithm: BLUE}),
        *timeline_section(run.detail, run.algorithm),
        Section("Summary", rows=summaries.run_rows(run)),
    ]
    title = f"dmpc run: {run.algorithm} on {run.network}"
    return render(title, answers.of_run(run), sections, to_toml(run.scenario))
