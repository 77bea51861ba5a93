"""What the publisher counts for each line. Counting from its events instead would slow a run by a sixth."""

from collections.abc import Mapping

import msgspec
import numpy as np


class LineCounts(msgspec.Struct, gc=False):
    """The calls to one line that have ended, what they earned, and the ticks that they took."""

    offers: int = 0
    accepts: int = 0
    timeouts: int = 0
    reward: float = 0.0
    ticks: float = 0.0


# The same fields, as the compiled engine keeps them.
LINE_COUNTS = np.dtype([(field.name, field.type) for field in msgspec.structs.fields(LineCounts)])
# By slot, buyer and price. Looking a line up adds it.
CountsByLine = Mapping[str, Mapping[str, Mapping[float, LineCounts]]]
