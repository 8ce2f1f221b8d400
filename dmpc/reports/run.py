"""The report of one closed-loop run."""

from pkgutil import resolve_name

from dmpc.reports import answers, summaries
from dmpc.reports.page import BLUE, Section, notes_section, render
from dmpc.reports.real_time import on_computing_time
from dmpc.reports.views import view_of
from dmpc.reports.wire import convergence_section, timeline_section
from dmpc.results.run import RunResult
from dmpc.scenarios.writing import to_toml


def plant_sections(run: RunResult) -> list[Section]:
    return resolve_name(view_of(run.plant).sections)(run)


def run_report(run: RunResult) -> str:
    sections = [
        *notes_section(run.notes),
        *plant_sections(run),
        *convergence_section({run.algorithm: run.detail}, {run.algorithm: BLUE}),
        *timeline_section(run.detail, run.algorithm),
        Section("Summary", on_computing_time(run.scenario), rows=summaries.run_rows(run)),
    ]
    ran = f" (run as {run.method})" if run.method not in (None, run.algorithm) else ""
    title = f"dmpc run: {run.algorithm}{ran} on {run.network}"
    made_by = run.provenance.get("dmpc_version", "")
    return render(title, answers.of_run(run), sections, to_toml(run.scenario), made_by)
