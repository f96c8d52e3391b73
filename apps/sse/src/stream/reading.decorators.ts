/** Documents the parameters and responses that the routes for reading events share. `View` and `cursorOf` apply them. */
import { applyDecorators } from '@nestjs/common';
import { ApiResponse } from '@nestjs/swagger';
import { LIMITS, PRESET_NAMES } from '#libs/events';
import { FORMATS, type OutputFormat } from '#libs/formats';
import { InHeader, InQuery, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, choice, COUNT, integer, list, ref, TEXT, TIME } from '../api-docs/schemas.js';
import { LONGEST_POLL } from './poll.js';

export const FilterParameters = applyDecorators(
  InQuery(
    'types',
    list(TEXT),
    "Types or patterns, such as `tool.*`, by their native, original or output names. A run's start and ending always pass.",
  ),
  InQuery('exclude', list(TEXT), 'Types or patterns to leave out.'),
  InQuery('preset', list(TEXT), `One of ${PRESET_NAMES.join(', ')}, or checked event names. \`types\` adds to it.`),
  InQuery('coalesce', integer(0, 60_000), 'Milliseconds over which to join deltas; 0 never joins.'),
);

export const LastEventIdHeader = InHeader(
  'Last-Event-ID',
  TEXT,
  'The `id` of the last frame received. It wins over `after`.',
);

export function OnlyFormat(name: string): MethodDecorator {
  return InQuery('format', choice([name]), 'This route has one format.');
}

/** The cursors and filters of a route that has `only` one format, or else of one that takes `format`. */
export function ReadingParameters(only?: OutputFormat): MethodDecorator {
  const cursorNames = new Set((only ? [only] : FORMATS).flatMap(({ cursors = {} }) => Object.keys(cursors)));
  cursorNames.delete('after');
  return applyDecorators(
    InQuery('after', COUNT, 'Start after this sequence.'),
    FilterParameters,
    only ? OnlyFormat(only.name) : InQuery('format', ref('Format'), "Our envelope, or another system's events."),
    ...[...cursorNames].map((name) => {
      const owners = FORMATS.filter(({ cursors }) => cursors?.[name]).map((format) => format.name);
      return InQuery(name, TEXT, `A cursor in the format ${owners.join(' or ')}.`);
    }),
  );
}

const inEverruns: typeof InQuery = (name, schema, description) =>
  InQuery(name, schema, `In the format everruns: ${description}`);

export const EverrunsFilterParameters = applyDecorators(
  ...['turn_id', 'exec_id', 'trace_id'].map((name) => inEverruns(name, TEXT, 'only records with this id.')),
  inEverruns('tags', list(TEXT), 'only records with one of these tags.'),
  inEverruns('tool_name', TEXT, "only this tool's records."),
  inEverruns('q', TEXT, 'only records whose data has all these words.'),
  inEverruns('from_ts', TIME, 'only records from this time on.'),
  inEverruns('to_ts', TIME, 'only records up to this time.'),
);

export const EverrunsRangeParameters = applyDecorators(
  inEverruns('before_sequence', COUNT, 'only records before this sequence.'),
  inEverruns('order_desc', BOOLEAN, 'newest first.'),
  inEverruns('around', TEXT, 'the id of the record in the middle of the page.'),
  inEverruns('window', integer(0, 500), 'how many records on each side of `around`; 50 by default.'),
);

/** Describes a route that answers through `Streamer`: with these `frames`, or with 204 `whenEmpty`. */
export function Streams(
  frames: string,
  whenEmpty = 'Nothing more will come. This stops an `EventSource`.',
): MethodDecorator {
  return applyDecorators(
    InQuery(
      'heartbeat_interval',
      integer(1, LIMITS.heartbeatInterval),
      "Seconds between keep-alives. It wins over the run's.",
    ),
    InQuery(
      'poll',
      integer(0, LONGEST_POLL),
      'End after what there is to send, waiting this many seconds if there is nothing.',
    ),
    ApiResponse({ status: 200, description: frames, content: { 'text/event-stream': { schema: TEXT } } }),
    Returns(204, whenEmpty),
  );
}
