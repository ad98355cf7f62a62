"""Which size of battery is worth buying, and the yearly figures behind the answer."""
