"""Take a job through its steps: plan, apply, judge, prove, publish. It knows no one edit."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..building.from_calls import CohortRead
from ..core.display import printable
from ..core.errors import FileFormatError, InputError
from ..core.options import EditJob, Remapping
from ..core.progress import logged, progress_bar
from ..edits.edit import Edit
from ..formats.contigs import by_exact_name
from ..formats.files import as_path, is_genome
from ..formats.grg.manifest import read_manifest
from ..formats.outputs import check_outputs, together
from ..genome import Genome, load_genome
from ..graph import GRG
from ..remapping.workers import open_workers
from .applying import EditedPiece
from .joining import joined
from .judging import Judge, name_contig_in_errors
from .planning import Plan
from .publishing import staging
from .resuming import input_keys
from .scheduling import ContigWork, InProcess, IsDone, OnWorkers


def _sends_pieces(plan: Plan) -> bool:
    """Otherwise the remapper sends its windows, for which the workers need no shared files."""
    options = plan.edit.options
    if options.executor is None and options.scheduler is None:
        return False
    return not isinstance(options, Remapping) or (plan.is_genome and plan.edit.takes_pieces)


def _check_lines(contig: ContigWork, whole: EditedPiece) -> None:
    if (counts := contig.line_counts) is None:
        return
    expected = sum(counts.values()) if contig.name is None else counts[contig.name]
    found = sum(read.num_lines for read in whole.findings if isinstance(read, CohortRead))
    if found != expected:
        raise FileFormatError(
            f"{contig.file.path} has {expected:,} lines here, but its pieces had {found:,}. It is "
            "not sorted, or its index is of another file; sort it and index it again"
        )


def finished_contigs(
    plan: Plan, judge: Judge, is_done: IsDone = lambda file: ()
) -> Iterator[tuple[ContigWork, EditedPiece]]:
    """Each contig, once it has been edited, judged and, if that is wanted, proved."""
    edit = plan.edit
    with contextlib.ExitStack() as stack:
        if _sends_pieces(plan):
            place: InProcess = OnWorkers(
                plan, is_done, stack.enter_context(open_workers(edit.options))
            )
        else:
            place = InProcess(plan, is_done)
        shown = plan.is_genome and edit.options.progress
        advance = stack.enter_context(progress_bar(shown, "Genome", None, "contigs"))
        for contig in place.contigs():
            timed = logged(f"Contig {printable(contig.name)}") if contig.name else None
            with name_contig_in_errors(contig.name), timed or contextlib.nullcontext():
                whole = joined(edit, contig.pieces, place.seed, contig.in_one_go)
                if whole.failure is not None:
                    judge.warn_of(contig.name, whole.findings)
                    raise whole.failure
                if edit.takes_pieces:
                    _check_lines(contig, whole)
                whole = whole._replace(findings=judge.judge_contig(contig.name, whole.findings))
            yield contig, whole
            del whole
            advance(1)


def _make_graph(plan: Plan) -> Any:
    edit, judge = plan.edit, Judge()
    [(_, whole)] = by_exact_name(lambda: list(finished_contigs(plan, judge)))
    judge.judge_job()
    with together(*edit.reports.values()) as batch:
        edit.reports = {name: batch.joined_by(path) for name, path in edit.reports.items()}
        for name in edit.reports:
            edit.write_report(name, [edit.report(name, whole.edited)])
    return edit.result(GRG(whole.edited.tables, whole.validation), whole.edited)


def _inputs(edit: Edit[Any], source: object) -> list[object]:
    """All that might name a file that the job reads."""
    declared = edit.options.declared().items()
    others = (getattr(edit.options, name) for name, option in declared if option.may_name_file)
    return [source, edit.second, edit.ancestral, *others]


def _make_genome(plan: Plan, source: Any, folder: Path) -> Genome:
    edit, judge, options = plan.edit, Judge(), plan.edit.options
    inputs = [*_inputs(edit, source), *(file.path for file in plan.files)]
    keys = dict(zip(plan.files, input_keys(edit, plan.files), strict=True))
    before = (
        {e.contig: e.summary for e in read_manifest(as_path(source))} if is_genome(source) else {}
    )
    with staging(folder, inputs, set(keys.values()), options.resume, options.force) as stage:
        may_replace = options.force or (options.resume and stage.has_earlier_run)
        check_outputs(edit.reports.values(), may_replace, inputs)
        edit.check_reports()
        kept = stage.keep_finished(edit.reports) if options.resume else {}
        for records in kept.values():
            for name, findings in records.items():
                judge.judge_contig(name, findings)
        plan.read_ancestral_source(stage.scratch)
        for contig, whole in finished_contigs(plan, judge, lambda file: kept.get(keys[file], ())):
            assert contig.name is not None
            summary = {"validated": bool(whole.validation)}
            if "lacks_ancestral" in before.get(contig.name, ()):
                summary["lacks_ancestral"] = before[contig.name]["lacks_ancestral"]
            reports = {name: edit.report(name, whole.edited) for name in edit.reports}
            tables, key = whole.edited.tables, keys[contig.file]
            stage.add(contig.name, tables, key, summary, whole.findings, reports)
            del whole, tables
        judge.judge_job()
        with together(*edit.reports.values()) as batch:
            edit.reports = {name: batch.joined_by(path) for name, path in edit.reports.items()}
            for name in edit.reports:
                edit.write_report(name, stage.report_shares(name))
            stage.publish(batch)
    return load_genome(folder)


def run(edit: Edit[Any], source: Any) -> Any:
    """The edit's result for one graph, or with `folder` the `Genome` that it wrote."""
    options: EditJob = edit.options
    with contextlib.ExitStack() as stack:
        if options.folder is not None:
            return _make_genome(Plan(edit, source, True, stack), source, as_path(options.folder))
        if options.contigs is not None or options.resume:
            name = "resume" if options.resume else "contigs"
            raise InputError(f"--{name} needs --all-contigs (folder in Python)")
        check_outputs(edit.reports.values(), inputs=_inputs(edit, source))
        edit.check_reports()
        return _make_graph(Plan(edit, source, False, stack))
