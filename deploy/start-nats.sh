#!/bin/sh
# Runs nats-server with RUNFEED_SYNC_INTERVAL in the form that nats.conf needs.
seconds=${RUNFEED_SYNC_INTERVAL:-1}
if ! [ "$seconds" -ge 0 ] 2>/dev/null || [ "$seconds" -gt 3600 ]; then
  echo "RUNFEED_SYNC_INTERVAL must be a whole number from 0 to 3600; it is \"$seconds\"." >&2
  exit 1
fi
if [ "$seconds" -eq 0 ]; then NATS_SYNC_INTERVAL='"always"'; else NATS_SYNC_INTERVAL="\"${seconds}s\""; fi
export NATS_SYNC_INTERVAL
exec nats-server "$@"
