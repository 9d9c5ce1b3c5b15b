"""Plates, states and measurement operators. Pure: arrays in, values out."""
