"""Signed bundles, and the keys that sign them."""
