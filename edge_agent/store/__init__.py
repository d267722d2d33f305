"""The gateway's SQLite database. The agent uses `store.Store`; commands use `journal.open_journal`."""
