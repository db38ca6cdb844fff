"""The `study` command: its stages, its files and what it prints."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from surgewatch.calibration.versions import Calibrations
from surgewatch.cli.common import print_json, print_table, progress_bar, say
from surgewatch.cli.loading import open_model, open_site
from surgewatch.core.display import Display
from surgewatch.core.files import write_atomically
from surgewatch.errors import InputError, SurgewatchError
from surgewatch.history.store import Store
from surgewatch.network.model import Model
from surgewatch.risk.pool import open_pool
from surgewatch.risk.wording import describe
from surgewatch.site.file import Site
from surgewatch.site.screening import ScreeningSettings
from surgewatch.study import wording
from surgewatch.study.protection.costs import Costs, load_costs
from surgewatch.study.protection.protected_file import write_protected
from surgewatch.study.protection.wording import lines as protection_lines
from surgewatch.study.states import Candidates, model_states, site_states
from surgewatch.study.study import Study, run_study
from surgewatch.study.study_json import study_json

SECONDS_BETWEEN_LINES = 15.0
_WITHOUT_CALIBRATION = (
    "The design was verified with calibration {}, which is not in this file. "
    "To screen it so, name this file as the model in a copy of {} in the same folder."
)


@dataclass(frozen=True)
class Request:
    path: Path
    out: Path | None
    protect: bool
    costs: Path | None
    effort: float
    pdf: bool | None
    workers: int | None
    scheduler: str | None = None


def study(request: Request, *, as_json: bool) -> None:
    if not request.effort > 0:
        raise InputError("must be greater than zero", place="--effort")
    model, site = open_model(request.path), open_site(request.path)
    costs = load_costs(request.costs, model) if request.costs else Costs() if request.protect else None
    with_pdf = _prepare_folder(request)
    settings = site.screening if site else ScreeningSettings()
    display = site.http.display if site else Display()
    calibration = Calibrations(site).current() if site else None
    candidates = _candidates(model, site)
    if calibration:
        fitted = f"The model has the site's calibration {calibration.version}, whose values are not in its files."
        candidates = replace(candidates, basis=(fitted, *candidates.basis))
    with open_pool(request.workers or settings.workers, request.scheduler or settings.scheduler) as pool:
        found = run_study(
            model,
            candidates,
            costs=costs,
            effort=request.effort,
            duration=settings.duration,
            time_step=settings.time_step,
            pool=pool,
            show_progress=_progress,
        )
    document = model.network.names.in_json(dict(study_json(found, display)))
    # The files come first, so that a reader who leaves early, such as `head`, does not lose them.
    written = _write(found, document, request, display, with_pdf=with_pdf)
    if request.out and found.protection:
        note = _WITHOUT_CALIBRATION.format(calibration.version, request.path.name) if calibration else ""
        written.append(write_protected(found.protection, site.model if site else request.path, request.out, note))
        if note:
            print(f"{written[-1].name}: {note}", file=sys.stderr)
    if as_json:
        print_json(document)
    else:
        _print(found, display)
    if written:
        print("Wrote", *written, file=sys.stderr)
    elif not as_json:
        print(f"\n--out FOLDER writes the whole study as a document{', and the protected model' * request.protect}.")


def _write(found: Study, document: object, request: Request, display: Display, *, with_pdf: bool) -> list[Path]:
    if request.out is None:
        return []
    from surgewatch.reports.document import write_document
    from surgewatch.reports.study.document import study_document

    written = [request.out / name for name in ("study.json", "study.html", *["study.pdf"] * with_pdf)]
    write_atomically(written[0], json.dumps(document, allow_nan=False, indent=1).encode())
    with _progress("Document") as progress:
        html = study_document(found, _name(request.path), display, datetime.now().astimezone().date())
        for done, path in enumerate(written[1:], 1):
            progress(done / len(written))
            write_document(html, path)
    return written


def _name(path: Path) -> str:
    """Every project has a model.toml, so that is known by its folder."""
    is_generic = path.stem in ("model", "site", "network", "protected")
    return f"{path.resolve().parent.name}/{path.name}" if is_generic else path.name


def _prepare_folder(request: Request) -> bool:
    """Before the work, so that it is not done in vain. Returns whether a PDF is to be written."""
    if request.out is None:
        if request.pdf:
            raise InputError("needs --out, the folder to write it to", place="--pdf")
        return False
    try:
        request.out.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{request.out} is not a folder", place="--out") from None
    except OSError as error:
        raise InputError(f"{request.out} cannot be made: {error.strerror}", place="--out") from None
    if request.pdf is False:
        return False
    from surgewatch.reports.document import require_pdf

    try:
        require_pdf()
    except SurgewatchError as error:
        if request.pdf:
            raise
        print(f"There will be no PDF: {error}", file=sys.stderr)
        return False
    return True


def _candidates(model: Model, site: Site | None) -> Candidates:
    with _progress("Operating states") as progress:
        if site is None:
            return model_states(model)
        with Store(site) as store:
            return site_states(site, model, store, progress)


@contextmanager
def _progress(stage: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Into a log goes a line now and then, so that minutes of work do not look like a hang."""
    if sys.stderr.isatty():
        with progress_bar(stage) as progress:
            yield progress
        return
    last = time.monotonic()

    def tell(share: float) -> None:
        nonlocal last
        if time.monotonic() - last >= SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            print(f"{stage}: {100 * share:.0f} %", file=sys.stderr, flush=True)

    yield tell


def _print(found: Study, display: Display) -> None:
    say(*wording.summary(found, display), end="\n\n")
    rows = [
        (
            str(entry.number),
            entry.title,
            entry.severity,
            wording.margin_cell(entry.margin, display),
            wording.time_critical(entry),
            wording.describe_risk(entry.worst, display),
        )
        for entry in found.register
    ]
    if rows:
        print_table("Risk register", ("Risk", "Cause", "Severity", "Margin", "Time critical", "Worst case"), rows)
    failures = [
        (failure.case.title, failure.outcome.assessment.severity, describe(failure.outcome.assessment, display))
        for failure in found.failures.studied
    ]
    if failures:
        print_table("Failure cases", ("Failure", "Severity", "Outcome"), failures)
    if facts := wording.fact_rows(found.facts):
        print_table("Facts worth finding", ("", "Find", "What it decides", "Where to look"), facts)
    if found.protection:
        say(*protection_lines(found.protection, display), sep="\n", end="\n\n")
    say("Not studied:", *(f"- {line}" for line in wording.not_studied(found)), sep="\n")
