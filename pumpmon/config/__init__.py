"""TOML to frozen, validated models."""
