"""State files: what a learner knows, as versioned JSON."""

import json
import zlib
from pathlib import Path
from typing import Any

import msgspec

from wfstream import caps
from wfstream.errors import InputError, LearnerError, quoted
from wfstream.filekinds import FileKind, naming_kind
from wfstream.files import StrPath, check_output, marked_encoding, read_input, write_output
from wfstream.learners.base import Learner, Setting
from wfstream.learners.builtin import BuiltinLearner
from wfstream.learners.registry import ReadyLearner, revision_of
from wfstream.plugins import parse_name
from wfstream.version import __version__
from wfstream.wording import option

STATE_FORMAT = 1
_RESTORE = "Restore it from a copy, or start a new state file."


class SavedState(
    msgspec.Struct, frozen=True, omit_defaults=True, tag_field="kind", tag="wfstream learner state"
):
    """The content of a state file."""

    format: int
    version: str
    learner: str
    setting: Setting | None
    state: Any
    stream: Any = None  # where `learn` stands in its input
    checksum: int = 0
    revision: int = 1  # of the learner, if it is one of ours


def _checksum(plain: dict[str, Any]) -> int:
    """Sum the values and not their layout. The standard encoder's spelling of numbers does not change."""
    return zlib.crc32(
        json.dumps([plain.get(key) for key in ("setting", "state", "stream")], sort_keys=True).encode()
    )


def read_state(path: StrPath | None) -> SavedState | None:
    """Read a state file, or return None if there is none yet. Checks that one can be saved there later."""
    if path is None:
        return None
    check_output(path, force=True)
    if not Path(path).exists():
        return None
    with naming_kind(path, "a learner's state", FileKind.STATE):
        return _read_state_file(path)


def _read_state_file(path: StrPath) -> SavedState:
    data = read_input(path, caps.STATE_BYTES)
    try:
        plain = msgspec.json.decode(data.decode(marked_encoding(data) or "utf-8"))
        found = plain.get("format") if isinstance(plain, dict) else None
        if isinstance(found, int) and found > STATE_FORMAT:
            cause = f"this state has format {found}, which is newer than this version's {STATE_FORMAT}"
            raise InputError(cause, "Upgrade wfstream.", path)
        saved = msgspec.convert(plain, SavedState)
        if saved.checksum != _checksum(plain):
            raise InputError("the state is damaged: it does not match its checksum", _RESTORE, path)
        if saved.setting and not _within_caps(saved.setting):
            raise InputError("the state's setting is empty, or over the limits", _RESTORE, path)
        return saved
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        remedy = (
            f"Name a file that {option('state=', '--state')} wrote, or a new one. This one is left as it is."
        )
        raise InputError(f"this is not a learner's state ({str(error)[:200]})", remedy, path) from None


def _within_caps(setting: Setting) -> bool:
    cells = len(setting.slots) * len(setting.prices) * max(len(setting.buyers), 1)
    return (
        0 < cells <= caps.CELLS
        and len(setting.prices) <= caps.PRICES
        and len(setting.fees) <= 2 * caps.NETWORKS
    )


def write_state(path: StrPath, learner: str, setting: Setting | None, state: Any, stream: Any = None) -> None:
    """Replace a state file atomically. `stream` is where `learn` stands in its input."""
    plain = msgspec.to_builtins(
        SavedState(STATE_FORMAT, __version__, learner, setting, state, stream, revision=revision_of(learner)),
        str_keys=True,
    )
    data = msgspec.json.encode(plain | {"checksum": _checksum(plain)})
    if len(data) > caps.STATE_BYTES:
        cause = f"the state would be over the limit of {caps.STATE_BYTES >> 20} MiB, and is not saved"
        remedy = f"Use fewer slots or prices, or give `learn` a {option('scenario', '--scenario')}."
        raise InputError(cause, remedy, path)
    write_output(path, data + b"\n", force=True)


def state_of(learner: ReadyLearner) -> Any:
    """Return a learner's state as plain data, or raise if it has none that JSON can hold."""
    if not can_save(learner):
        remedy = f"Give it get_state and set_state methods, or leave out {option('state=', '--state')}."
        raise InputError(f"learner {learner.name} cannot save its state", remedy)
    state = learner.get_state()
    try:
        plain = msgspec.to_builtins(state, enc_hook=lambda array: array.tolist(), str_keys=True)
        return json.loads(json.dumps(plain, allow_nan=False))
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise LearnerError(
            f"learner {learner.name} returned a state that JSON cannot hold. Build it from finite numbers, "
            "text, lists, and dictionaries with text keys. Write infinity and NaN as None or as text."
        ) from None


def can_save(learner: ReadyLearner) -> bool:
    """Say whether a learner has a `get_state` of its own."""
    own = learner if isinstance(learner, BuiltinLearner) else learner.learner
    return getattr(type(own), "get_state", Learner.get_state) is not Learner.get_state


def restore(learner: ReadyLearner, saved: SavedState) -> None:
    """Load a state, if it is this learner's and of this setting."""
    check_owner(learner.name, saved)
    if saved.revision > revision_of(learner.name):
        cause = (
            f"the state is of revision {saved.revision} of {learner.name}, which is newer than this version's"
        )
        raise InputError(cause, "Upgrade wfstream.")
    if saved.setting is None:
        remedy = f"Give it one with `{option('learn(scenario=...)', 'learn --scenario')}` first."
        raise InputError("the state was learned without a scenario", remedy)
    for field in Setting.__struct_fields__:
        then = getattr(saved.setting, field)
        now = getattr(learner.setting, field)
        if then != now:
            cause = f"the state was learned with other {field}: {quoted(then)}, not {quoted(now)}"
            raise InputError(cause, "Use the scenario that it was learned on, or a new state file.")
    load_state(learner, saved.state)


def check_owner(name: str, saved: SavedState) -> None:
    """Refuse a state that another learner, or the same one with other options, saved."""

    def identity(text: str) -> object:
        parsed = parse_name(text)
        # A plug-in is the same learner from whichever folder it is named.
        return parsed.target.rpartition(":")[2], parsed.options

    if identity(name) != identity(saved.learner):
        cause = f"the state belongs to the learner {quoted(saved.learner)}, not {quoted(name)}"
        raise InputError(cause, "Name that learner, or a new state file.")


def load_state(learner: ReadyLearner, state: Any) -> None:
    """Hand a learner its state, and report one that it cannot take as damaged."""
    try:
        learner.set_state(state)
    except (msgspec.MsgspecError, LookupError, TypeError, ValueError, OverflowError) as error:
        cause = f"the learner's state is damaged ({type(error).__name__}: {str(error)[:200]})"
        raise InputError(cause, _RESTORE) from None
