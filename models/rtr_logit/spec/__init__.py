"""From a formula and distributions to parameters and design arrays."""
