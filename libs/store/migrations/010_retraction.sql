-- Up Migration

ALTER TABLE runfeed.deltas ADD COLUMN kept_sequences bigint[];
COMMENT ON COLUMN runfeed.deltas.kept_sequences IS 'Null unless a retraction withdrew some of the row. Then these deltas are left, and text is theirs alone.';

CREATE OR REPLACE VIEW runfeed.messages AS
SELECT run_id, type, message ->> 'message_id' AS message_id, message AS context,
       min(coalesce(kept_sequences[1], first_sequence)) AS first_sequence,
       max(coalesce(kept_sequences[cardinality(kept_sequences)], last_sequence)) AS last_sequence,
       string_agg(text, '' ORDER BY first_sequence) AS text
FROM runfeed.deltas
WHERE kept_sequences IS DISTINCT FROM '{}'
GROUP BY run_id, type, message;
COMMENT ON VIEW runfeed.messages IS 'The assembled text of each message and block, by delta type, without what was retracted.';
