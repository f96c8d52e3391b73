// This module implements `runfeed exec`, which runs a command behind the proxy and records it as one run.
import { basename } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RunEndedError, type Feed, type Run } from '#libs/emitter';
import { checkRunId, messageOf, newEventId } from '#libs/events';
import { CommandError } from '../failure.js';
import { Child, exitLike, type Exit } from './child.js';
import { openDispatchers, UNUSABLE_PROXY } from './dispatcher.js';
import { note, warn } from './notes.js';
import { RecordedRun } from './recorded-run.js';
import { Recorder, type RecorderFlags } from './recorder.js';
import { noProxyFor, OUTER_PROXY, routesForCommand, variablesFor } from './routes.js';
import { startServer } from './server.js';

/** Milliseconds that the command waits for Runfeed, so that the link comes before its output. */
const START_TIMEOUT = 500;

export interface ExecFlags extends RecorderFlags {
  run?: string;
}

export async function exec(command: string, args: string[], flags: ExecFlags): Promise<void> {
  if (command === '') throw new CommandError('The command is empty.');
  const id = checkRunId(flags.run ?? newEventId());
  const dispatchers = openDispatchers(process.env);
  if (!dispatchers) {
    // Going round the user's proxy is not for Runfeed to decide, and the command may know how to use it.
    warn(`Nothing is recorded. ${UNUSABLE_PROXY}`);
    exitLike(await new Child(command, args, process.env).exited());
  }
  const routes = routesForCommand(process.env);
  let recorded: RecordedRun | undefined;
  const recorder = new Recorder(flags, () => recorded);
  const cancelled = new AbortController();

  const begin = (feed: Feed): RecordedRun => {
    if (recorded) return recorded;
    // The arguments are left out, as they may hold a key.
    const run = feed.start({ id, labels: recorder.labels, data: { command: basename(command) } });
    note(`runfeed: run ${id}: ${recorder.linkTo(id)}`);
    void watchForCancel(run, () => cancelled.abort());
    return (recorded = new RecordedRun(run));
  };
  const server = await startServer(routes, dispatchers, 0, (call) => {
    recorder.record(call, (feed) => begin(feed).record(call));
  });
  await Promise.race([recorder.feed().then((feed) => feed && begin(feed)), sleep(START_TIMEOUT)]);

  const variables = { ...variablesFor(routes, server.url), ...noProxyFor(process.env), [OUTER_PROXY]: server.url };
  const child = new Child(command, args, { ...process.env, ...variables });
  cancelled.signal.addEventListener('abort', () => child.stop());
  const exit = await child.exited();
  server.close();

  if (!exit.problem && !server.hasSeenCall()) {
    const names = routes.filter(({ isAlias }) => !isAlias).map(({ variable }) => variable);
    note(`runfeed: The command made no model call, or it ignores these variables: ${names.join(', ')}.`);
  }
  await recorder.close(() => void (exit.code === 0 ? recorded?.run.complete() : recorded?.run.fail(errorOf(exit))));
  exitLike(exit);
}

/** A run that was cancelled before this command began does not stop it. */
async function watchForCancel(run: Run, onCancel: () => void): Promise<void> {
  try {
    await run.flush(Infinity);
  } catch (error) {
    return warn(`Run ${run.id} is not recorded in full. ${messageOf(error)}`);
  }
  const onAbort = (): void => {
    const reason: unknown = run.signal.reason;
    if (!(reason instanceof RunEndedError)) return;
    if (reason.runStatus !== 'cancelled') return warn(`Run ${run.id} is not recorded in full. ${reason.message}`);
    note('runfeed: The run was cancelled, so the command is stopped.');
    onCancel();
  };
  if (run.signal.aborted) onAbort();
  else run.signal.addEventListener('abort', onAbort);
}

function errorOf({ code, signal, problem }: Exit): { message: string; code: string } {
  const ending = signal ? `was ended by ${signal}` : `exited with code ${code}`;
  return { message: problem ?? `The command ${ending}.`, code: 'command_failed' };
}
