"""Fits for the everyday scans: fringes, Bell tests, delay peaks and trends. Arrays in, values out."""
