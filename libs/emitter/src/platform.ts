// This module holds what differs between Node, Bun, Deno and worker platforms, so that the rest needs only Web APIs.

/** An object on Node and Bun, and a number elsewhere. */
export type Timer = ReturnType<typeof setTimeout>;

/** What a runtime may have beside the Web APIs. */
interface Extras {
  process?: {
    env?: Record<string, string | undefined>;
    versions?: { node?: string; bun?: string };
    stdout?: { write(text: string): unknown };
    emitWarning?(message: string, options: { type: string; code?: string }): void;
  };
  Buffer?: { byteLength(text: string): number };
  navigator?: { userAgent?: string };
  Deno?: { unrefTimer(timer: number): void };
}

const runtime = globalThis as Extras;
const encoder = new TextEncoder();

export const isWorkerd: boolean = runtime.navigator?.userAgent === 'Cloudflare-Workers';

/** The others give a Node version too. */
export const isNode: boolean =
  Boolean(runtime.process?.versions?.node) && !runtime.process?.versions?.bun && !runtime.Deno && !isWorkerd;

export function environmentVariable(name: string): string | undefined {
  try {
    return runtime.process?.env?.[name];
  } catch {
    // Deno throws unless it was started with --allow-env.
    return undefined;
  }
}

/** Emits a process warning, or writes to the console where there is no process. */
export function emitWarning(message: string, code?: string): void {
  if (runtime.process?.emitWarning) runtime.process.emitWarning(message, { type: 'RunfeedWarning', code });
  else console.warn(`RunfeedWarning: ${message}`);
}

/** Where there is no standard output, this gives the console one whole line at a time. */
export function standardOutput(): { write(text: string): unknown } {
  if (runtime.process?.stdout) return runtime.process.stdout;
  let unfinished = '';
  return {
    write(text) {
      const lines = (unfinished + text).split('\n');
      unfinished = lines.pop()!;
      for (const line of lines) console.log(line);
    },
  };
}

/** Lets the process exit while the timer is pending. */
export function unref(timer: Timer): void {
  if (typeof timer === 'number') runtime.Deno?.unrefTimer(timer);
  else timer.unref();
}

/** Keeps the process alive until the function that it gives is called. */
export function holdProcess(): () => void {
  const timer = setInterval(() => undefined, 5_000);
  return () => clearInterval(timer);
}

/** The length in UTF-8. `Buffer` counts without making a copy. */
export function byteLength(text: string): number {
  return runtime.Buffer ? runtime.Buffer.byteLength(text) : encoder.encode(text).length;
}

/** Taken now, so that a program whose tests fake the timers can still send. */
const immediate = isWorkerd ? undefined : (globalThis as { setImmediate?(callback: () => void): unknown }).setImmediate;

/** Resolves when the event loop has run all that is due in this turn, where the platform can tell. */
export function endOfTurn(): Promise<void> {
  return new Promise((resolve) => (immediate ? void immediate(resolve) : resolve()));
}
