"""Deploy files and releases."""
