"""Work in other processes, for which the user's functions and data travel only once."""
