"""The connection to the grid: its limits, and what they do to solar. Energies are kWh a slot."""

from __future__ import annotations

import math
from typing import NamedTuple


class Connection(NamedTuple):
    limited: bool  # in either direction
    import_limit: float  # infinite if there is none
    export_limit: float  # positive
    over_limit_price: float  # added for each kWh imported past the limit


def curtailment(connection: Connection, flow: float, net_load: float, sell: float) -> float:
    """What is not exported of a net import `flow` < 0: all past the limit, and all surplus that would cost money.

    Only a site with an export limit can curtail.
    """
    if flow >= 0.0 or connection.export_limit == math.inf:
        return 0.0
    unwanted = min(-flow, -net_load) if sell < 0.0 else 0.0
    return max(-connection.export_limit - flow, unwanted, 0.0)
