"""From history to an artefact."""
