"""Writes a comparison or a sweep as tidy CSV files in its `out` folder."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from wfstream.experiments.replicates import replicate_seed
from wfstream.experiments.results import Comparison, Sweep, columns_of, value_rows
from wfstream.experiments.store import CURVES_FILE, REPLICATES_FILE, REPORT_FILE, SWEEP_FILE
from wfstream.files import StrPath, csv_bytes, write_output

_Rows = Iterator[Sequence[Any]]  # a header, and then the data


def write_csv_files(out: StrPath, comparison: Comparison) -> None:
    """Write the curves and each replicate's reward, in a folder that `prepare_folder` has accepted."""
    _write(out, {CURVES_FILE: _curve_rows(comparison), REPLICATES_FILE: _replicate_rows(comparison)})


def write_sweep_files(out: StrPath, sweep: Sweep) -> None:
    """Write a sweep's `rows`, and a comparison's files for all its points together."""
    rows = sweep.rows()
    files = {
        SWEEP_FILE: iter([list(rows[0]), *(list(row.values()) for row in rows)]),
        CURVES_FILE: _of_each_point(sweep, _curve_rows),
        REPLICATES_FILE: _of_each_point(sweep, _replicate_rows),
    }
    _write(out, files)


def _write(out: StrPath, files: dict[str, _Rows]) -> None:
    (Path(out) / REPORT_FILE).unlink(missing_ok=True)  # it shows an earlier result
    for name, rows in files.items():
        write_output(Path(out) / name, csv_bytes(rows), force=True)


def _of_each_point(sweep: Sweep, rows_of: Callable[[Comparison], _Rows]) -> _Rows:
    """Join the points' rows, each after its point's values."""
    header = next(rows_of(sweep.points[0]))
    values = value_rows(sweep, beside=header)
    yield [*values[0], *header]
    for point, of_point in zip(sweep.points, values, strict=True):
        for row in itertools.islice(rows_of(point), 1, None):
            yield [*of_point.values(), *row]


def _curve_rows(comparison: Comparison) -> _Rows:
    """Yield a header, and then a row for each learner and checkpoint."""
    yield ["learner", *columns_of(comparison.learners[0].curves)]
    for learner in comparison.learners:
        columns = [column.tolist() for column in columns_of(learner.curves).values()]
        for row in zip(*columns, strict=True):
            yield [learner.label, *row]


def _replicate_rows(comparison: Comparison) -> _Rows:
    """Yield a header, and then a row for each learner and replicate."""
    yield ["learner", "replicate", "seed", "mean_reward"]
    for learner in comparison.learners:
        for replicate, reward in enumerate(learner.replicate_rewards.tolist()):
            yield [learner.label, replicate, replicate_seed(comparison.seed, replicate), reward]
