"""`wfstream list`: the command for `wfstream.catalog`."""

from wfstream.cli import options, output

EXAMPLES = options.examples("list", "list --json")


def command(as_json: options.JsonFlag = False) -> None:
    """List the bundled scenarios, the learners, the oracles and any installed networks."""
    from wfstream.display.summaries import format_catalog
    from wfstream.display.terminal import show
    from wfstream.inventory import catalog

    if as_json:
        output.print_json(catalog())
    else:
        show(*format_catalog(catalog()))
