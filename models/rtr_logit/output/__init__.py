"""A fit as people read it: summary, tables, plots and the report."""
