"""The trust-region method: one loop, and the parts it is built from."""
