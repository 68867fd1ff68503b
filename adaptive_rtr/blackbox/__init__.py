"""Functions whose noise is new at every call."""
