"""An evaluation for people: the table of figures, and the HTML report."""
