"""Polarisation state tomography for optics labs."""
