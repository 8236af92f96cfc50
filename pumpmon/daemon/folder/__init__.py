"""Watches a folder for files to import. Start at `watcher.py`. The importing itself is in `backfill/folder/`."""
