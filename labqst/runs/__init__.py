"""The scheduler, the store and the procedures."""
