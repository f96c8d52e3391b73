// This module tries every kind of subject that an app uses, in ways that change nothing.
import { headers } from 'nats';
import { DEFAULT_TENANT, runKey, type Finding } from '#libs/events';
import type { Broker } from '../nats/broker.js';
import { TooManySubscriptions, type NotAllowed } from '../nats/refusals.js';

/** Stands for any run and any consumer. */
const SAMPLE = 'permission-check';
const SAMPLE_RUN = runKey(DEFAULT_TENANT, SAMPLE);
/** Each asks for what JetStream refuses: the name is another stream's, or the options exclude each other. */
const MISMATCH = JSON.stringify({ name: SAMPLE, stream_name: SAMPLE });
const NO_PURGE = JSON.stringify({ filter: SAMPLE, seq: 1, keep: 1 });
const FEWEST_SUBSCRIPTIONS = 16;
const AMPLE_SUBSCRIPTIONS = 1_000;

export async function checkPermissions(broker: Broker, eventStreams: string[]): Promise<Finding[]> {
  const { names } = broker;
  const streams = [...eventStreams, names.blobsStream, names.headsStream];
  const ask = (path: string, body = ''): void => broker.notify(names.api(path), body);
  const needed = await refusalsOf(broker, () => {
    const wrongStream = headers();
    wrongStream.set('Nats-Expected-Stream', SAMPLE);
    for (const kind of ['events', 'blobs', 'heads'] as const)
      broker.notify(names.subject(kind, SAMPLE_RUN), '', undefined, wrongStream);
    for (const kind of ['control', 'turn'] as const) broker.notify(names.subject(kind, SAMPLE_RUN));
    for (const stream of streams) {
      ask(`STREAM.INFO.${stream}`);
      ask(`STREAM.MSG.GET.${stream}`);
      ask(`STREAM.PURGE.${stream}`, NO_PURGE);
      if (stream !== names.headsStream) ask(`DIRECT.GET.${stream}`);
    }
    for (const stream of eventStreams) {
      ask(`CONSUMER.CREATE.${stream}.${SAMPLE}`, MISMATCH);
      ask(`CONSUMER.MSG.NEXT.${stream}.${SAMPLE}`);
    }
    const heard = [
      names.subject('live', SAMPLE_RUN),
      names.subject('control', SAMPLE_RUN),
      names.all('turn'),
      names.newInbox(),
    ];
    for (const subject of heard) broker.subscribe(subject, () => undefined).unsubscribe();
    broker.subscribe(names.call('run-webhook'), () => undefined, 'run-webhook').unsubscribe();
  });
  // Streams that an operator made work without these, until the store is full or wiped.
  const useful = await refusalsOf(broker, () => {
    ask('INFO');
    for (const stream of streams) {
      ask(`STREAM.CREATE.${stream}`, MISMATCH);
      ask(`STREAM.UPDATE.${stream}`, MISMATCH);
    }
    for (const stream of eventStreams) {
      ask(`CONSUMER.NAMES.${stream}`);
      ask(`CONSUMER.DELETE.${stream}.${SAMPLE}`);
    }
  });
  return [
    ...needed.map((refusal) => permissionFinding('error', refusal)),
    ...useful.map((refusal) => permissionFinding('warning', refusal)),
    ...(await checkSubscriptions(broker)),
  ];
}

export function permissionFinding(severity: Finding['severity'], { message }: NotAllowed): Finding {
  const problem = message
    .replace(new RegExp(`\\d+\\.${Buffer.from(SAMPLE).toString('base64url')}`), '>')
    .replace(SAMPLE, '*');
  const remedy = 'Allow it; docs/reference/operations.md lists all that a NATS user needs.';
  return { severity, check: 'NATS permissions', problem, remedy };
}

/** The server does not announce `max_subscriptions`, so the only way to learn it is to reach it. */
async function checkSubscriptions(broker: Broker): Promise<Finding[]> {
  const inbox = broker.names.newInbox();
  const refusals = await refusalsOf(broker, () => {
    const all = Array.from({ length: AMPLE_SUBSCRIPTIONS }, () => broker.subscribe(inbox, () => undefined));
    for (const subscription of all) subscription.unsubscribe();
  });
  const refused = refusals.filter((refusal) => refusal instanceof TooManySubscriptions).length;
  if (refused === 0) return [];
  // The connection holds two already, for the replies to Runfeed's requests and to the client's.
  const limit = AMPLE_SUBSCRIPTIONS - refused + 2;
  return [
    {
      severity: limit < FEWEST_SUBSCRIPTIONS ? 'error' : 'warning',
      check: 'NATS limits',
      problem: `max_subscriptions allows a connection only ${limit} subscriptions.`,
      remedy: `Raise it: an app needs ${FEWEST_SUBSCRIPTIONS}, and one more for each run that is watched or being read.`,
    },
  ];
}

/** The server handles a connection's messages in order, so every refusal is in once it has answered a ping. */
async function refusalsOf(broker: Broker, attempt: () => void): Promise<NotAllowed[]> {
  const refusals: NotAllowed[] = [];
  const listening = broker.refusals.subscribe((refusal) => refusals.push(refusal));
  try {
    attempt();
    await broker.flush();
    return refusals;
  } finally {
    listening.unsubscribe();
  }
}
