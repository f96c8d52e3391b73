-- Up Migration

CREATE FUNCTION runfeed.message_ids(context jsonb) RETURNS jsonb LANGUAGE sql IMMUTABLE PARALLEL SAFE
  RETURN jsonb_strip_nulls(jsonb_build_object('turn_id', context -> 'turn_id', 'message_id', context -> 'message_id',
    'block_id', context -> 'block_id', 'node', context -> 'node', 'agent', context -> 'agent'));

-- Whether no id tells them apart. What completes a text often names fewer ids than its deltas did, or more.
CREATE FUNCTION runfeed.ids_agree(one jsonb, other jsonb) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
  RETURN one || other = other || one;

CREATE VIEW runfeed.whole_texts AS
SELECT run_id, delta_type AS type, ids AS message, sequence, text
FROM runfeed.events whole,
  LATERAL (SELECT CASE type WHEN 'message.completed' THEN 'text.delta' ELSE 'reasoning.delta' END AS delta_type,
                  runfeed.message_ids(context) AS ids, data ->> 'text' AS text) AS given
WHERE type IN ('message.completed', 'reasoning.completed') AND jsonb_typeof(data -> 'text') = 'string' AND text <> ''
  AND data ->> 'role' IS DISTINCT FROM 'user'
  -- It repeats the deltas before it, unless an earlier event completed those.
  AND NOT EXISTS (
    SELECT FROM (SELECT message, last_sequence FROM runfeed.deltas
                 WHERE run_id = whole.run_id AND first_sequence < whole.sequence AND type = delta_type
                   AND text <> '' AND runfeed.ids_agree(message, ids)
                 ORDER BY first_sequence DESC LIMIT 1) AS streamed
    WHERE NOT EXISTS (
      SELECT FROM runfeed.events
      WHERE run_id = whole.run_id AND sequence > streamed.last_sequence AND sequence < whole.sequence
        AND (type = whole.type AND data ->> 'role' IS DISTINCT FROM 'user' OR type ~ '^turn[.](completed|failed|cancelled|sealed)$')
        AND runfeed.ids_agree(runfeed.message_ids(context), streamed.message)))
  -- See libs/events/src/fold/restatement.ts.
  AND CASE WHEN data ->> 'restates' IN ('answer', 'output') THEN (
    SELECT CASE whole.data ->> 'restates' WHEN 'output' THEN before = ''
           ELSE NOT starts_with(reverse(before), reverse(btrim(given.text, E' \t\r\n'))) END
    FROM (SELECT btrim(coalesce(string_agg(text, '' ORDER BY sequence), ''), E' \t\r\n') AS before
          FROM (SELECT first_sequence AS sequence, text FROM runfeed.deltas WHERE run_id = whole.run_id AND type = 'text.delta'
                UNION ALL
                SELECT sequence, data ->> 'text' FROM runfeed.events
                WHERE run_id = whole.run_id AND type = 'message.completed' AND data ->> 'role' IS DISTINCT FROM 'user') AS texts
          WHERE sequence < whole.sequence) AS earlier) ELSE true END
  -- See libs/events/src/fold/retraction.ts.
  AND NOT EXISTS (
    SELECT FROM runfeed.events later
    WHERE run_id = whole.run_id AND sequence > whole.sequence AND CASE type
      WHEN 'run.resumed' THEN
        jsonb_typeof(data -> 'checkpoint_sequence') = 'number' AND data -> 'checkpoint_sequence' < to_jsonb(whole.sequence)
      WHEN 'step.retracted' THEN coalesce(
        (SELECT step.sequence < whole.sequence AND (span IS NULL OR coalesce(whole.context ->> 'span_id' IN (
           WITH RECURSIVE inside (id) AS (
             SELECT span UNION
             SELECT context ->> 'span_id' FROM runfeed.events, inside WHERE run_id = whole.run_id AND context ->> 'parent_span_id' = inside.id)
           SELECT id FROM inside WHERE id IS NOT NULL UNION ALL SELECT coalesce(step.context ->> 'parent_span_id', span)), true))
         FROM runfeed.events step, LATERAL (SELECT step.context ->> 'span_id' AS span) AS own
         WHERE run_id = whole.run_id AND sequence < later.sequence AND type = 'step.started'
         ORDER BY span = later.context ->> 'span_id' IS TRUE DESC,
           CASE WHEN later.data -> 'outermost' = 'true' AND span = later.context ->> 'span_id' THEN sequence ELSE -sequence END
         LIMIT 1),
        CASE WHEN later.context ->> 'span_id' IS NOT NULL THEN later.context -> 'span_id' = whole.context -> 'span_id'
        ELSE NOT EXISTS (SELECT FROM runfeed.events WHERE run_id = whole.run_id AND type = 'turn.started'
                           AND sequence BETWEEN whole.sequence AND later.sequence) END)
      END);
COMMENT ON VIEW runfeed.whole_texts IS 'The texts that came without deltas and were not withdrawn. Query runfeed.messages instead.';

CREATE OR REPLACE VIEW runfeed.messages AS
SELECT run_id, type, message ->> 'message_id' AS message_id, message AS context,
       min(first_sequence) AS first_sequence, max(last_sequence) AS last_sequence,
       string_agg(text, '' ORDER BY first_sequence) AS text
FROM (
  -- A tool call or a user's message splits a text, unless an id says that it is one or the call is another agent's.
  SELECT *, CASE WHEN type IN ('text.delta', 'reasoning.delta') AND NOT message ?| '{message_id,block_id}' THEN greatest(
      max(first_sequence) FILTER (WHERE type IS NULL AND NOT message ? 'agent') OVER (PARTITION BY run_id ORDER BY first_sequence),
      max(first_sequence) FILTER (WHERE type IS NULL) OVER (PARTITION BY run_id, message -> 'agent' ORDER BY first_sequence)
    ) END AS after_break
  FROM (
    SELECT run_id, type, message, coalesce(kept_sequences[1], first_sequence) AS first_sequence,
           coalesce(kept_sequences[cardinality(kept_sequences)], last_sequence) AS last_sequence, text
    FROM runfeed.deltas WHERE kept_sequences IS DISTINCT FROM '{}'
    UNION ALL
    SELECT run_id, NULL, CASE type WHEN 'message.received' THEN '{}' ELSE runfeed.message_ids(context) END, sequence, sequence, NULL
    FROM runfeed.events WHERE type IN ('tool.input.started', 'tool.started', 'message.received')
  ) AS rows_and_breaks
) AS placed
WHERE type IS NOT NULL
GROUP BY run_id, type, message, after_break
UNION ALL
SELECT run_id, type, message ->> 'message_id', message, sequence, sequence, text FROM runfeed.whole_texts;
COMMENT ON VIEW runfeed.messages IS 'The text of each message and block, by delta type, without what was retracted.';
