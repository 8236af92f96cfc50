"""The alerts of pumps whose samples come in files, hours or days at a time."""
