"""Finds `config/` and `migrations/`, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent

CONFIG = _ROOT / "config"
PROFILES = CONFIG / "profiles"
MIGRATIONS = _ROOT / "migrations"
