"""Bringing one pack of a fleet up to date, with no more work than its new logs need."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.offline.fleet.manifest import Pack
from cellgraph.offline.fleet.progress import FILE, Mark, Progress
from cellgraph.offline.parallel import Advance
from cellgraph.offline.report.summary import summary_table
from cellgraph.offline.run import PackRun
from cellgraph.offline.state import continued, holding
from cellgraph.storage.logs import Chunk, Log, open_logs
from cellgraph.storage.logs.header import NoHeaderError

SAME_S = 1e-3  # two samples so close are one
MOST_REMARKS = 10


@dataclass
class Update:
    progress: Progress | None  # after an error, that of the run before
    samples: int = 0  # that this run estimated
    anew: str = ""  # why the pack's earlier state was not used
    error: str = ""


def standing(pack: Pack) -> Progress | None:
    """What earlier runs found, if they had the same settings."""
    progress = Progress.read(pack.folder)
    return progress if progress and progress.settings == pack.fingerprint else None


def update(pack: Pack, advance: Advance) -> Update:
    """Whatever goes wrong with this pack is in the result, so that the others go on."""
    try:
        with holding(pack.folder):
            return _update(pack, advance)
    except InputError as error:
        reason = str(error)
    except Exception as error:  # a disk, or a user's own estimator, may fail in any way
        reason = f"{type(error).__name__}: {error}"
    return Update(standing(pack), error=reason)


def _update(pack: Pack, advance: Advance) -> Update:
    before, files = standing(pack), pack.files()
    if not files:
        raise InputError(f"there are no files in {', '.join(pack.logs)}")
    marks = {path: Mark.of(path, before.logs.get(path) if before else None) for path in files}
    if before is None or not (pack.folder / "state").is_dir():
        changed = "its settings have changed, or its state is gone" * (pack.folder / FILE).exists()
        return _anew(pack, marks, changed, advance)
    done, new = {mark.digest for mark in before.logs.values()}, []
    present = {mark.digest for mark in marks.values()}
    complete = all(path in marks or mark.digest in present for path, mark in before.logs.items())
    for path in (path for path in files if marks[path].digest not in done):
        try:
            if _follows(_open(pack, [path]), before):
                new.append(path)
            elif complete:
                return _anew(pack, marks, f"{path.name} is older than its state", advance)
            else:
                before.remarks.append(f"left out {path.name}: it is older than the pack's state")
        except NoHeaderError as error:
            before.remarks.append(f"left out a file that is no log: {error}")
    before.logs |= marks
    result = _go_on(pack, new, before, advance) if new else Update(before)
    assert result.progress
    result.progress.write(pack.folder)
    return result


def _anew(pack: Pack, marks: dict[Path, Mark], why: str, advance: Advance) -> Update:
    """The earlier state is set aside only once the new one is whole."""
    scratch, state, earlier = (pack.folder / name for name in ("state.part", "state", "state.old"))
    shutil.rmtree(scratch, ignore_errors=True)
    log = _open(pack, list(marks))
    progress = _estimate(pack, log, log.chunks(), scratch, advance)
    progress.logs = marks
    (pack.folder / FILE).unlink(missing_ok=True)
    if state.exists():
        shutil.rmtree(earlier, ignore_errors=True)
        state.rename(earlier)
    scratch.rename(state)
    progress.write(pack.folder)
    return Update(progress, progress.samples, why)


def _go_on(pack: Pack, files: list[Path], before: Progress, advance: Advance) -> Update:
    log = _open(pack, files)
    chunks = _unseen(log.chunks(), before)
    if (first := next(chunks, None)) is None:
        return Update(before)
    progress = _estimate(pack, log, chain([first], chunks), pack.folder / "state", advance)
    result = Update(progress, progress.samples)
    progress.logs, progress.samples = before.logs, before.samples + progress.samples
    progress.remarks = list(dict.fromkeys(before.remarks + progress.remarks))[-MOST_REMARKS:]
    return result


def _estimate(
    pack: Pack, log: Log, chunks: Iterable[Chunk], state: Path, advance: Advance
) -> Progress:
    run = PackRun(pack.setup, log.cells)
    with continued(run, state):
        for part in run.through(chunks, log.path):
            advance(len(part.samples))
    assert run.last
    names, rows = summary_table(run.digest)
    return Progress(
        settings=pack.fingerprint,
        logs={},
        samples=run.digest.samples,
        last_time_s=run.last.time_s,
        last_unix_s=run.last.unix_s,
        health=run.digest.health(),
        cells=dict(zip(names, rows.T.tolist(), strict=True)),
        remarks=[text.removeprefix(f"{log.path}: ") for text in log.warnings][:MOST_REMARKS],
    )


def _open(pack: Pack, files: list[Path]) -> Log:
    log = open_logs(files, pack.reading)
    log.quiet = True
    return log


def _later_s(chunk: Chunk, before: Progress) -> Array:
    """Than the state's last sample; NaN where the two are not on one clock."""
    if chunk.unix_s is not None:
        return chunk.unix_s - before.last_unix_s
    return chunk.time_s - (before.last_time_s if np.isnan(before.last_unix_s) else np.nan)


def _follows(log: Log, before: Progress) -> bool:
    """It begins after the state's last sample, or has that sample too, as a file that has grown."""
    with closing(log.raw_chunks()) as chunks:
        for index, chunk in enumerate(chunks):
            later_s = _later_s(chunk, before)
            if (index == 0 and later_s[0] > 0) or (np.abs(later_s) < SAME_S).any():
                return True
    return False


def _unseen(chunks: Iterator[Chunk], before: Progress) -> Iterator[Chunk]:
    for chunk in chunks:
        if (new := _later_s(chunk, before) >= SAME_S).any():
            yield chunk[int(new.argmax()) :]
            yield from chunks
