"""The `out` folder: its layout, and the tidy CSV files in it."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from wfstream.errors import InputError
from wfstream.experiments.replicates import replicate_seed
from wfstream.experiments.results import Comparison, Curves
from wfstream.files import StrPath, check_output, csv_bytes, write_failure, write_output

RUNS, CURVES, REPLICATES, REPORT = "runs", "curves.csv", "replicates.csv", "report.html"
_MARK = "README.txt"
_ABOUT = "wfstream compare keeps finished runs here, to reuse them. Any of these files may be deleted.\n"
Row = Sequence[str | float]


def claim_folder(out: StrPath, *, force: bool) -> Path:
    """Where runs are stored. Files are replaced unasked only in a folder that a comparison has used."""
    folder = Path(out)
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError("this is not a folder", "Name a folder for the results.", out)
        ours = (folder / RUNS / _MARK).is_file() and (folder / RUNS / _MARK).read_bytes() == _ABOUT.encode()
        for name in (CURVES, REPLICATES, REPORT):
            check_output(folder / name, force=force or ours)
    except OSError as error:
        raise write_failure(out, error) from None
    write_output(folder / RUNS / _MARK, _ABOUT, force=force or ours)
    return folder / RUNS


def write_tables(out: StrPath, comparison: Comparison) -> None:
    (Path(out) / REPORT).unlink(missing_ok=True)  # it shows an earlier comparison
    columns = [f"{figure}{end}" for figure in Curves._fields[1:] for end in ("", "_low", "_high")]
    _write_csv(Path(out) / CURVES, ["learner", "requests", *columns], _curve_rows(comparison))
    header = ["learner", "replicate", "seed", "mean_reward"]
    _write_csv(Path(out) / REPLICATES, header, _replicate_rows(comparison))


def _curve_rows(comparison: Comparison) -> Iterator[Row]:
    for learner in comparison.learners:
        requests, *bands = learner.curves
        columns = [requests.tolist(), *(part.tolist() for band in bands for part in band)]
        yield from ([learner.label, *row] for row in zip(*columns, strict=True))


def _replicate_rows(comparison: Comparison) -> Iterator[Row]:
    for learner in comparison.learners:
        for at, reward in enumerate(learner.replicate_rewards.tolist()):
            yield [learner.label, at, replicate_seed(comparison.seed, at), reward]


def _write_csv(path: Path, header: Row, rows: Iterable[Row]) -> None:
    write_output(path, csv_bytes([header, *rows]), force=True)
