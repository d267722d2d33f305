"""The status page, /healthz, /api/status and /metrics."""
