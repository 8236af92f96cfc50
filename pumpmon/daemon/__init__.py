"""The daemon: the schedule that joins polling, measuring, storing and alerting."""
