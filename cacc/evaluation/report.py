"""The report: one HTML file that needs no other."""

import base64
import io
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from cacc.config.run_folder import RunFolder
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.episode_plots import episode_plots
from cacc.evaluation.findings import Findings, Verdict
from cacc.evaluation.plots import Plot
from cacc.evaluation.tables import Table
from cacc.support.cli import Say
from cacc.support.files import write_atomically, write_json


def write_report(
    path: Path,
    title: str,
    notes: Sequence[str],
    comparison: Comparison,
    tables: Sequence[Table],
    first_plots: Sequence[Plot],
    replay: Sequence[dict[str, Any]] = (),
    verdicts: Sequence[Verdict] = (),
    facts: Sequence[Table] = (),
    about: Sequence[str] = (),
) -> list[Plot]:
    """Returns the page's plots."""
    plots = [*first_plots, *episode_plots(comparison)]
    titles = {table.title for table in comparison.headline_tables()}
    leading = max(sum(table.title in titles for table in tables), 2 if verdicts else 1)
    page = render(
        title=title,
        about=about,
        verdicts=verdicts,
        facts=facts,
        notes=notes,
        headlines=tables[:leading],
        plots=plots,
        details=tables[leading:],
        replay=replay,
    )
    write_atomically(path, page)
    return plots


def stamp(digests: Mapping[str, str], seeds: Mapping[str, int]) -> list[str]:
    """What somebody who is handed the report needs, to tell what it is about."""
    return [
        f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC by cacc {version('cacc')}.",
        *(f"{name or 'It'} was trained with seed {seed}." for name, seed in seeds.items()),
        *(f"{name} has the SHA-256 {digest}." for name, digest in digests.items()),
    ]


def report_alone(found: Findings, out: str | None, say: Say, *more_notes: str) -> RunFolder:
    """For an evaluation that drives no test episodes."""
    folder, notes = evaluation_folder(out), [*found.notes, *more_notes]
    headline, *details = found.tables
    page = render(
        title="Evaluation",
        notes=notes,
        headlines=[headline],
        plots=found.plots,
        details=details,
        verdicts=found.verdicts,
    )
    write_atomically(folder.report, page)
    write_json(folder.summary, found.summary)
    say("\n".join([*notes, f"\n{headline.text()}"]))
    found.write_files(folder.path)
    say(f"\nWrote {', '.join([str(folder.report), *found.files])} and {folder.summary.name}")
    for verdict in found.verdicts:
        say("\n".join(verdict.lines()))
    return folder


def evaluation_folder(out: str | None) -> RunFolder:
    return RunFolder(Path(out)) if out else RunFolder.fresh(Path("runs"), "evaluation")


def render(about: Sequence[str] = (), **parts: Any) -> str:
    """The page, with whichever of its parts are given."""
    templates = Environment(loader=PackageLoader("cacc.evaluation", "."), autoescape=True)
    templates.filters["as_image"] = _as_image
    return templates.get_template("report.html").render(about=about or stamp({}, {}), **parts)


def _as_image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
