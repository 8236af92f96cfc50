"""Baselines, detectors, the alert life cycle and delivery."""
