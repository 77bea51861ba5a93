"""Users' learners and networks.

`names` reads what the caller typed, and `loading` checks its `options` and makes a `Plugin`. Its code runs in
a `scope`, which gives it `imports` of its own and records its `inputs`, the files that it reads.
"""

from wfstream.plugins.loading import (
    LEARNER,
    NETWORK,
    Plugin,
    PluginKind,
    failure,
    installed,
    load_plugin,
    plugin_of_class,
    plugin_of_object,
)
from wfstream.plugins.names import PluginName, parse_name

__all__ = [
    "LEARNER",
    "NETWORK",
    "Plugin",
    "PluginKind",
    "PluginName",
    "failure",
    "installed",
    "load_plugin",
    "parse_name",
    "plugin_of_class",
    "plugin_of_object",
]
