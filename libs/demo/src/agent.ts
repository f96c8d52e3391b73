// This module is the agent that `runfeed demo` and the console run to show a live stream.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Run, StartOptions } from '#libs/emitter';

const LIMIT = 1_000_000;

export const DEMO_START: StartOptions = {
  labels: { agent: 'demo' },
  data: { input: 'How many primes are there below a million?' },
};

export function demoRunId(): string {
  return `demo-${randomUUID().slice(0, 8)}`;
}

/** A scripted agent that needs no model: it reasons, calls a real tool and streams an answer, `pace` ms a word. */
export async function demoAgent(run: Run, pace: number = 30): Promise<{ primes: number }> {
  const say = async (emit: (word: string) => void, text: string): Promise<void> => {
    for (const word of text.split(/(?<= )/)) {
      emit(word);
      await sleep(pace, undefined, { signal: run.signal }).catch(() => run.signal.throwIfAborted());
    }
  };

  await say((word) => run.reasoning(word), 'An estimate would be close, but a sieve gives the exact count.');

  const result = await run.tool('count_primes', { below: LIMIT }, () => countPrimes(LIMIT));

  const [count, largest] = [result.count, result.largest].map((number) => number.toLocaleString('en-US'));
  await say(
    (word) => run.text(word),
    `There are ${count} primes below a million, and the largest is ${largest}. ` +
      'Each word of this answer is a numbered event, so a reader who drops out halfway gets exactly the rest.',
  );
  return { primes: result.count };
}

function countPrimes(below: number): { count: number; largest: number } {
  const composite = new Uint8Array(below);
  const found = { count: 0, largest: 0 };
  for (let number = 2; number < below; number++) {
    if (composite[number]) continue;
    found.count++;
    found.largest = number;
    for (let multiple = number * number; multiple < below; multiple += number) composite[multiple] = 1;
  }
  return found;
}
