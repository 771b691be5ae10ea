"""What is written of a run: its report, and its Digital Calibration Certificate."""
