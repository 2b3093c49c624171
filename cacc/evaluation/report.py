"""The report: one HTML file that needs no other."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from cacc.config.run_folder import RunFolder
from cacc.evaluation.comparison import Comparison
from cacc.evaluation.episode_plots import episode_plots
from cacc.evaluation.findings import Findings, Verdict
from cacc.evaluation.pictures import Picture, rendered
from cacc.evaluation.plots import Plot
from cacc.evaluation.tables import Table
from cacc.support.cli import Say
from cacc.support.files import write_atomically, write_json
from cacc.support.second_core import in_parallel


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
    also: Iterable[str] = (),
) -> list[Picture]:
    """`also` has a further format for each of the first plots. Returns those pictures."""
    plots = [*first_plots, *episode_plots(comparison)]
    titles = {table.title for table in comparison.headline_tables()}
    leading = max(sum(table.title in titles for table in tables), 2 if verdicts else 1)
    page, pictures = _page(
        also,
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
    return pictures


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
    return _page((), about=about, **parts)[0]


def _page(also: Iterable[str], about: Sequence[str], **parts: Any) -> tuple[str, list[Picture]]:
    failures = [one for verdict in parts.get("verdicts", ()) for one in verdict.failures]
    plots = [*parts.get("plots", ()), *(one.plot for one in failures if one.plot)]
    further = iter(also)
    calls = [partial(rendered, one.figure, ["svg", *islice(further, 1)]) for one in plots]
    files = list(zip(plots, in_parallel(calls), strict=True))
    images = {plot.figure: base64.b64encode(svg).decode() for plot, (svg, *_) in files}
    templates = Environment(loader=PackageLoader("cacc.evaluation", "."), autoescape=True)
    templates.filters["as_image"] = lambda figure: f"data:image/svg+xml;base64,{images[figure]}"
    page = templates.get_template("report.html").render(about=about or stamp({}, {}), **parts)
    return page, [Picture(plot.title, one) for plot, (_, *more) in files for one in more]
