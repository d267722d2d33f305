#!/bin/sh
# The installed command. Whoever runs it, it looks at the service's state folder unless told otherwise.
export STATE_DIRECTORY="${STATE_DIRECTORY:-/var/lib/edge-agent}"
exec /opt/edge-agent/current/bin/python -I -m edge_agent "$@"
