"""The `--network` option of the commands that simulate."""

from typing import Annotated

import typer

from wfstream.errors import InputError, quoted

NetworkOption = Annotated[
    list[str] | None,
    typer.Option(
        "--network",
        metavar="NAME=CLASS",
        help="A class that answers for a network, as in atlas=file.py:Class[:key=value,...]. Repeatable.",
    ),
]


def parse_networks(pairs: list[str] | None) -> dict[str, str]:
    """Read the NAME=CLASS values of `--network`, and map each network's name to its class's."""
    networks: dict[str, str] = {}
    for pair in pairs or ():
        name, _, source = (part.strip() for part in pair.partition("="))
        if not name or not source:
            remedy = "Write it as atlas=file.py:Class."
            raise InputError(f"{quoted(pair)} is not NAME=CLASS", remedy, place="--network")
        if name in networks:
            raise InputError(f"the network {quoted(name)} is given twice", "Give it once.", place="--network")
        networks[name] = source
    return networks
