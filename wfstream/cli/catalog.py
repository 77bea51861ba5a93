from wfstream.cli import options, output

EXAMPLES = options.examples("list", "list --json")


def command(as_json: options.JsonFlag = False) -> None:
    """List the bundled scenarios, the learners and the oracles."""
    from wfstream.display.summaries import catalog_parts
    from wfstream.display.terminal import show
    from wfstream.inventory import catalog

    output.print_json(catalog()) if as_json else show(*catalog_parts(catalog()))
