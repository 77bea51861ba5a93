"""Writes a comparison as tidy CSV files in its `out` folder."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from wfstream.experiments.replicates import replicate_seed
from wfstream.experiments.results import Comparison, columns_of
from wfstream.experiments.store import CURVES_FILE, REPLICATES_FILE, REPORT_FILE
from wfstream.files import StrPath, csv_bytes, write_output


def write_csv_files(out: StrPath, comparison: Comparison) -> None:
    """Write the curves and each replicate's reward, in a folder that `prepare_folder` has accepted."""
    folder = Path(out)
    (folder / REPORT_FILE).unlink(missing_ok=True)  # it shows an earlier comparison
    write_output(folder / CURVES_FILE, csv_bytes(list(_curve_rows(comparison))), force=True)
    write_output(folder / REPLICATES_FILE, csv_bytes(list(_replicate_rows(comparison))), force=True)


def _curve_rows(comparison: Comparison) -> Iterator[Sequence[str | float]]:
    """Yield a header, and then a row for each learner and checkpoint."""
    yield ["learner", *comparison.learners[0].curve_columns]
    for learner in comparison.learners:
        columns = [column.tolist() for column in columns_of(learner.curves).values()]
        for row in zip(*columns, strict=True):
            yield [learner.label, *row]


def _replicate_rows(comparison: Comparison) -> Iterator[Sequence[str | float]]:
    """Yield a header, and then a row for each learner and replicate."""
    yield ["learner", "replicate", "seed", "mean_reward"]
    for learner in comparison.learners:
        for replicate, reward in enumerate(learner.replicate_rewards.tolist()):
            yield [learner.label, replicate, replicate_seed(comparison.seed, replicate), reward]
