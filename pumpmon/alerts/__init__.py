"""The plain rules, the running of the detectors over what is stored, the life cycle of an alert, and its delivery."""
