#!/bin/sh
# Publishes a run, then reads it as a stream, from a cursor, and whole. Run: sh examples/curl.sh [run id]
set -eu
: "${RUNFEED_API_KEY:?Set it to your API key.}"
run="${RUNFEED_URL:-http://127.0.0.1:4280}/v1/runs/${1:-curl_$(date +%s)_$$}"

api() { curl --silent --show-error --fail-with-body -H "Authorization: Bearer $RUNFEED_API_KEY" "$@"; }

echo '# One event. The key makes a retry safe.'
api "$run/events" --retry 3 -H 'Idempotency-Key: start' -H 'Content-Type: application/json' -d '{"type":"run.started"}'

printf '\n\n# Many in one request, each stored as it arrives.\n'
{
  for word in 'Hello ' 'from ' 'curl.'; do printf '{"type":"text.delta","data":{"text":"%s"}}\n' "$word"; done
  echo '{"type":"run.completed"}'
} | api "$run/events" -X POST -T - -H 'Content-Type: application/x-ndjson'

printf '\n\n# The stream. It follows a live run, and closes after the ending.\n'
api --no-buffer "$run/stream"

echo '# Resumed after event 3.'
api --no-buffer "$run/stream" -H 'Last-Event-ID: 3'

echo '# The run, with its text assembled.'
api "$run"
echo
