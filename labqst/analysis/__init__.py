"""Estimators, error bars, metrics, fit quality and calibration fits. Pure: arrays in, values out."""
