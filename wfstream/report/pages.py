"""The public way to write a result as a page."""

from wfstream.files import StrPath


def write_report(result: object, path: StrPath, *, force: bool = False) -> None:
    raise NotImplementedError
