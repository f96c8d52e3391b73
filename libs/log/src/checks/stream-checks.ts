// This module finds the settings of an existing stream, perhaps made or changed by hand, that Runfeed cannot work with.
import { DiscardPolicy, RetentionPolicy, StorageType } from 'nats';
import type { Finding } from '#libs/events';
import { isPaused, type StreamConfig, type StreamInfo } from '../storage/streams.js';

/** One for the persisters and one for the dispatchers. */
export const CONSUMERS_NEEDED = 2;

type Rule = [broken: unknown, problem: string, remedy: string, severity?: Finding['severity']];

const LOSES = 'so NATS may drop acknowledged events';
const REMAKE = 'Stop Runfeed once Postgres has everything, and delete the stream; Runfeed makes it again';

export function checkStream(info: StreamInfo, wanted: StreamConfig, maxPayload: number): Finding[] {
  const { config, cluster } = info;
  const holdsRecords = wanted.republish !== undefined;
  const perSubject = config.max_msgs_per_subject;
  const evicts = config.discard !== DiscardPolicy.New;
  const takesAll = config.subjects?.includes(wanted.subjects![0]!.replace(/\d+\.\*$/, '>'));
  const missingSubjects = takesAll ? [] : wanted.subjects!.filter((subject) => !config.subjects?.includes(subject));
  const lagging = cluster?.replicas?.filter(({ offline }) => offline).map(({ name }) => name) ?? [];
  const rules: Rule[] = [
    [config.max_age, `has a max_age, ${LOSES}`, 'Set max_age to 0; RUNFEED_REPLAY_WINDOW bounds the age'],
    [evicts && config.max_bytes > 0, `has max_bytes with discard old, ${LOSES}`, 'Set discard to new'],
    [evicts && config.max_msgs > 0, `has max_msgs with discard old, ${LOSES}`, 'Set discard to new'],
    [config.retention !== RetentionPolicy.Limits, `has the retention ${config.retention}, ${LOSES}`, REMAKE],
    [
      wanted.max_msgs_per_subject ? perSubject !== 1 : perSubject > 0,
      `has max_msgs_per_subject ${perSubject}`,
      `Set it to ${wanted.max_msgs_per_subject ?? -1}`,
    ],
    [config.discard_new_per_subject, 'has discard_new_per_subject, so it refuses updates', 'Turn that off'],
    [config.sealed, 'is sealed, so it takes no writes', REMAKE],
    [config.deny_purge, 'has deny_purge, so it can never be trimmed', REMAKE],
    [config.no_ack, 'has no_ack, so no write is confirmed', 'Turn no_ack off'],
    [config.subject_transform, 'has a subject_transform, so runs cannot be found', 'Remove the transform'],
    [missingSubjects.length, `does not take ${missingSubjects.join(', ')}`, 'Add that to its subjects'],
    [!config.allow_direct, 'lacks allow_direct, which reading needs', 'Turn allow_direct on'],
    [
      holdsRecords && (config.republish?.dest !== wanted.republish?.dest || config.republish?.headers_only),
      'does not republish whole messages, which live readers need',
      `Set republish from ${wanted.republish?.src} to ${wanted.republish?.dest}`,
    ],
    [
      !isPaused(info) && config.max_msg_size > 0 && config.max_msg_size < maxPayload,
      `has a max_msg_size of ${config.max_msg_size}, below the server's max_payload`,
      'Set max_msg_size to -1',
    ],
    [
      holdsRecords && config.max_consumers > 0 && config.max_consumers < CONSUMERS_NEEDED,
      `has max_consumers ${config.max_consumers}`,
      `Allow at least ${CONSUMERS_NEEDED}, in the stream and in the account`,
    ],
    [
      config.storage !== StorageType.File,
      'has its storage in memory, which a restart of NATS empties',
      REMAKE,
      'warning',
    ],
    [config.persist_mode === 'async', 'has persist_mode async, so a crash of NATS loses events', REMAKE, 'warning'],
    [lagging.length, `has replicas offline: ${lagging.join(', ')}`, 'Bring those servers back', 'warning'],
  ];
  return rules
    .filter(([broken]) => broken)
    .map(([, problem, remedy, severity = 'error']) => ({
      severity,
      check: 'NATS streams',
      problem: `The stream ${config.name} ${problem}.`,
      remedy: `${remedy}.`,
    }));
}
