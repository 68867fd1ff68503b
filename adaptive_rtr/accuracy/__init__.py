"""Dynamic accuracy: how many draws to use, and when a noisy run is done."""
