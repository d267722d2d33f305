"""The workstation side of edge-agent."""
