"""The simulated light, and one byte-level emulator per instrument family."""
