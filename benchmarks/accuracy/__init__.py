"""Accuracy and calibration: on ten indices, and by market."""
