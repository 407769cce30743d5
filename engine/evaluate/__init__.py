"""Measuring detectors on simulated outbreaks."""
