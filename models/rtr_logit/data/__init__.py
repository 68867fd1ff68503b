"""From a table to checked choice data."""
