"""Numbers, units and the names of series, as a person would say them."""
