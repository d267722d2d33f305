"""Delivery of stored events."""
