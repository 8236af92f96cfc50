"""The daemon: the schedule that joins polling, measuring, storing and alerting.

It polls and measures on one asyncio loop, which never waits for a disk. The rest is done by threads:

- One writes samples to the spool, and another moves them to the database and runs the detectors.
- Three see to messages and the heartbeat, and one serves the web.
- Where SCADA or MQTT is configured, one reads the present for them, and each has its own.
- With `[watch]`, one lists the folder and one opens `no_data` (`folder`). A child process imports (`backfill.folder`)
  and checks for alerts (`alerts.files`).

A database that stops answering is one line in the log after 15 s, and shows in `status`. At 25 s the connection is
dropped, and another is made.
"""
