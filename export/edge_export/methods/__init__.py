"""The fitting of each method."""
