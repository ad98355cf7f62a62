"""The seeded generator of the fleet's sites: bundled years of load, sun and prices, under drawn parameters."""
