"""Users' own files: read one series, or import a whole site as a scenario.

The stages run in the order in which their folders are listed. `files` become tables of text, whose `layout` tells
where the series is. Its entries become `readings` in UTC, these an even `series`, and several series a `site`.
`reader.py` runs the first four stages, and `command.py` all five.
"""

import typing as _typing

from twoscale_env.support.lazy import lazy_names as _lazy_names

if _typing.TYPE_CHECKING:
    from twoscale_env.data.reader import read_series
    from twoscale_env.data.site.importing import import_site

__all__ = ["import_site", "read_series"]
__getattr__ = _lazy_names(__name__, {"import_site": "site.importing", "read_series": "reader"})
