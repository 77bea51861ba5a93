"""Time and peak memory of `wfstream fit` on generated files: python -m tests.benchmarks.fit"""

import gzip
import json
import random
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from tests.benchmarks.usage import wfstream_usage
from tests.data.samples import impression

AGENT = "Mozilla/5.0 (compatible; MSIE 9.0; Windows NT 6.1; Trident/5.0)"
BIDS = {"1458": 300, "2259": 294, "2997": 277, "3358": 241, "3427": 238}
TITLES = (
    "day,max_ad_unit_id,country,network,network_placement,"
    "attempts,responses,impressions,ecpm,estimated_revenue"
)


def write_log(path, rows):
    """Write an iPinYou log. One row in five is a slot never seen before, so slots grow with the input."""
    rng = random.Random(1)
    template = "\t".join(impression("{}", "{}", "{}", "{}", agent=AGENT)) + "\n"
    with gzip.open(path, "wt", compresslevel=1) as file:
        for at in range(rows):
            slot = f"once_{at}" if at % 5 == 0 else f"slot_{int(rng.paretovariate(0.5))}"
            advertiser, bid = rng.choice(list(BIDS.items()))
            file.write(template.format(slot, advertiser, bid, rng.randrange(bid)))


def report_rows():
    """Yield 100,000 rows: 50 slots of 20 lines, in 4 countries over 25 days."""
    rng = random.Random(1)
    for day, country, unit in product(range(1, 26), "ABCD", range(50)):
        offers = rng.randrange(5_000, 50_000)
        labels = [f"2024-05-{day:02}", f"unit{unit}", country]
        for line in range(20):
            price = 20.5 - line
            fills = int(offers * rng.uniform(0.01, 0.05))
            shown = fills // 2
            ecpm = round(price * rng.uniform(1, 1.1), 4)
            yield [
                *labels,
                f"net{line % 5}",
                f"i_${price}",
                offers,
                fills,
                shown,
                ecpm,
                round(shown * ecpm / 1000, 4),
            ]
            offers -= fills


def write_report(path):
    titles = TITLES.split(",")
    if path.suffix == ".xlsx":
        import xlsxwriter

        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            for at, row in enumerate([titles, *report_rows()]):
                sheet.write_row(at, 0, row)
    elif path.suffix == ".json":
        path.write_text(
            json.dumps({"results": [dict(zip(titles, map(str, row), strict=True)) for row in report_rows()]})
        )
    else:
        path.write_text("\n".join(",".join(map(str, row)) for row in [titles, *report_rows()]))


def measure(label, path):
    """Run `wfstream fit` on a file, and print its row of the table."""
    output, seconds, megabytes = wfstream_usage("fit", path, "-o", f"{path}.toml", "--json")
    result = json.loads(output)
    print(
        f"| {label} | {result['used']:,} | {result['slots_found']:,} | {seconds:.1f} | {megabytes:.0f} |",
        flush=True,
    )


def main():
    print("| Input | Rows | Slots | CPU seconds | Peak MiB |\n|---|---|---|---|---|")
    # A child's peak memory starts from its parent's, so files are made in a process of their own.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as maker:
        for rows in (500_000, 5_000_000):
            path = Path(folder, f"{rows}.txt.gz")
            maker.submit(write_log, path, rows).result()
            measure("iPinYou log, gzip", path)
        for kind in ("csv", "json", "xlsx"):
            path = Path(folder, f"report.{kind}")
            maker.submit(write_report, path).result()
            measure(f"Report, {kind}", path)


if __name__ == "__main__":
    main()
