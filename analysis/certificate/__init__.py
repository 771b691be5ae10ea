"""Calibration certificates: one content, written as pages or as a Digital Calibration Certificate."""
