// This module checks whether a NATS server, account and user can hold Runfeed's log. It changes nothing.
import { messageOf, type Finding } from '#libs/events';
import { quotaFor, readAccount, type Account } from '../nats/account.js';
import { Broker } from '../nats/broker.js';
import { whyNoRoom } from '../storage/fullness.js';
import { checkPermissions, permissionFinding } from './permission-checks.js';
import { isRefusal, NotAllowed } from '../nats/refusals.js';
import { NoResponders } from '../nats/requests.js';
import type { LogOptions } from '../run-log.js';
import { checkStream, CONSUMERS_NEEDED } from './stream-checks.js';
import { countStreams, findStream, streamConfigs, type StreamInfo, type StreamSettings } from '../storage/streams.js';

const NO_JETSTREAM = [10039, 10076];
const SMALLEST_PAYLOAD = 4 * 1024;
/** A record's header must fit in one message, and grows with its run's labels, questions and idempotency keys. */
const AMPLE_PAYLOAD = 64 * 1024;

/** Never throws: a server that cannot be reached is a finding too. */
export async function diagnoseLog(options: LogOptions): Promise<Finding[]> {
  let broker: Broker;
  try {
    broker = await Broker.connect(options);
  } catch (error) {
    const remedy = 'Check NATS_URL and its credentials, and that nats-server 2.12 or later runs there.';
    return [{ severity: 'error', check: 'NATS connection', problem: messageOf(error), remedy }];
  }
  const findings = checkPayload(broker.maxPayload);
  let count = options.settings?.streams ?? 1;
  try {
    count = await countStreams(broker, options.settings);
    findings.push(...(await checkJetStream(broker, count, options.settings ?? {})));
  } catch (error) {
    findings.push(explainFailure(broker, error));
  }
  try {
    const eventStreams = Array.from({ length: count }, (_, index) => broker.names.eventStream(index));
    findings.push(...(await checkPermissions(broker, eventStreams)));
  } catch (error) {
    findings.push(explainFailure(broker, error));
  }
  await broker.close();
  return [...new Map(findings.map((finding) => [finding.problem, finding])).values()];
}

async function checkJetStream(broker: Broker, count: number, settings: StreamSettings): Promise<Finding[]> {
  // Read before the streams, so that one which another app creates meanwhile is not counted twice.
  const account = await readAccount(broker).catch((error: unknown) => {
    if (error instanceof NotAllowed) return undefined;
    throw error;
  });
  const wanted = streamConfigs(broker.names, count, settings);
  const infos = await Promise.all(wanted.map(({ name }) => findStream(broker, name)));
  const existing = infos.filter((info) => info !== undefined);
  const replicas = settings.replicas ?? existing[0]?.config.num_replicas ?? 1;
  const findings = infos.flatMap((info, index) => (info ? checkStream(info, wanted[index]!, broker.maxPayload) : []));
  if (account) findings.push(...checkAccount(account, replicas, existing, wanted.length - existing.length, settings));
  if (broker.clustered && replicas === 1) {
    const problem = 'NATS is a cluster, but the log has one replica, so it stops when its server does.';
    findings.push(limitFinding(problem, 'Set RUNFEED_NATS_REPLICAS=3.', 'warning'));
  }
  if (!broker.clustered && replicas > 1 && !broker.names.domain) {
    const problem = `RUNFEED_NATS_REPLICAS is ${replicas}, but this NATS server is in no cluster.`;
    // Behind a leaf node there may be a cluster, and then the streams exist or can be made.
    findings.push(limitFinding(problem, 'Unset it, or run a cluster.', 'warning'));
  }
  return findings;
}

function checkAccount(
  account: Account,
  replicas: number,
  existing: StreamInfo[],
  missing: number,
  { maxBytes }: StreamSettings,
): Finding[] {
  const quota = quotaFor(account, replicas);
  if (!quota) {
    const remedy = `Set RUNFEED_NATS_REPLICAS to match one of its tiers: ${Object.keys(account.tiers ?? {}).join(', ')}.`;
    return [limitFinding(`The NATS account has no tier for ${replicas} replicas.`, remedy)];
  }
  const { max_storage, max_streams, max_consumers, max_bytes_required, storage_max_stream_bytes } = quota.limits;
  const findings: Finding[] = [];
  const add = (...finding: Parameters<typeof limitFinding>): number => findings.push(limitFinding(...finding));
  if (max_storage === 0) add('The NATS account may store nothing on disk.', 'Raise its max_file.');
  if (missing > 0 && max_bytes_required && maxBytes === undefined)
    add('The NATS account has max_bytes_required.', 'Set RUNFEED_LOG_MAX_BYTES.');
  if (missing > 0 && max_streams > 0 && quota.streams + missing > max_streams) {
    add(
      `The NATS account's max_streams is ${max_streams}; it has ${quota.streams}, and Runfeed needs ${missing} more.`,
      'Raise max_streams.',
    );
  }
  if (max_consumers > 0 && max_consumers < CONSUMERS_NEEDED)
    add(`The NATS account's max_consumers is ${max_consumers}.`, `Raise it to at least ${CONSUMERS_NEEDED}.`);
  if (maxBytes !== undefined && storage_max_stream_bytes > 0 && maxBytes > storage_max_stream_bytes) {
    add(
      `RUNFEED_LOG_MAX_BYTES is above the NATS account's disk_max_stream_bytes of ${storage_max_stream_bytes}.`,
      'Lower the one or raise the other.',
    );
  }
  const full = whyNoRoom(existing, quota);
  // Only a warning, since it takes a running persister to make room.
  if (full) add(`The log is full: ${full}.`, 'Let a persister trim it, or raise the limit.', 'warning');
  return findings;
}

function checkPayload(maxPayload: number): Finding[] {
  if (maxPayload >= AMPLE_PAYLOAD) return [];
  const problem = `The max_payload of NATS is ${maxPayload} bytes, which the state of a run may outgrow.`;
  const severity = maxPayload < SMALLEST_PAYLOAD ? 'error' : 'warning';
  return [limitFinding(problem, `Raise max_payload to at least ${AMPLE_PAYLOAD}.`, severity)];
}

function explainFailure({ clustered }: Broker, error: unknown): Finding {
  if (error instanceof NotAllowed) return permissionFinding('error', error);
  const isOff = error instanceof NoResponders || isRefusal(error, ...NO_JETSTREAM);
  return {
    // A cluster refuses or ignores requests while it elects a leader.
    severity: clustered && !isRefusal(error, ...NO_JETSTREAM) ? 'warning' : 'error',
    check: 'JetStream',
    problem: isOff ? 'JetStream is not enabled on this server, account or domain.' : messageOf(error),
    remedy: 'Check that JetStream runs and is enabled for the account, and check the RUNFEED_NATS_ settings.',
  };
}

function limitFinding(problem: string, remedy: string, severity: Finding['severity'] = 'error'): Finding {
  return { severity, check: 'NATS limits', problem, remedy };
}
