"""Reading tables, and writing outputs safely."""
