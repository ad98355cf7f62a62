"""Run a policy on a real battery: a reading goes in, and a rule for the inverter comes out."""

import typing as _typing

from twoscale_env.support.lazy import lazy_names as _lazy_names

if _typing.TYPE_CHECKING:
    from twoscale_env.live.controller import LiveController

__all__ = ["LiveController"]
__getattr__ = _lazy_names(__name__, {"LiveController": "controller"})
